// A question: its cards, and the buttons that answer it.

import { fail, isRanking, pick, placesOf, skip, tie, toggleRanking, working } from "./answers.js";
import { action, byId, disclosure, draw, element, once, setText, unseen } from "./dom.js";
import { steer } from "./flow.js";
import { keyOf } from "./keys.js";
import { body, context, hasBody, summary, values } from "./option.js";
import { reset } from "./sound.js";
import { state } from "./state.js";

const LETTERS = "ABCDEFGHIJ";
const PLACES = ["1st", "2nd", "3rd", "4th", "5th", "6th", "7th", "8th", "9th", "10th"];
const SHORT_TEXT = 60; // characters, which still read well in half of a phone

const key = (text) => element("kbd", { "aria-hidden": "true" }, text);
const isReading = ({ options }) => options.some(({ text }) => text && (text.length > SHORT_TEXT || text.includes("\n")));
const sharesContext = ({ options }) => new Set(options.map((option) => JSON.stringify(option.context))).size === 1;

function pickButton(question, index) {
  return action(`pick-${index}`, () => pick(question, index), { class: "pick" }, element("span", {}), key(keyOf(question, index)));
}

function card(question, option, index) {
  const letter = LETTERS[index];
  const named = option.name && option.key; // a blind option has no key
  const small = (id, label, handler) => action(`${id}-${index}`, handler, { class: "small", "aria-label": `${label}: ${letter}` }, label);
  const failing = question.failing && small("fail", "Did not work", () => fail(question, index));
  const retiring = state.view.steers && option.key && small("retire", "Retire", () => steer("retire", { key: option.key }));
  const made = question.failing === "card";
  const tucked = hasBody(option) || (named && option.values.length > 5);
  const tools = (failing || retiring) && element("div", { class: "tools" }, failing, retiring);
  const hidden = [tucked && values(option.values), !made && tools].filter(Boolean);
  const title = element(
    "h2",
    { id: `title-${index}` },
    element("span", { class: "letter" }, unseen("Option "), letter),
    named && element("span", { class: "name", dir: "auto" }, option.name),
    option.note && element("span", { class: "note" }, option.note),
  );
  const built = element(
    "article",
    { id: `option-${index}`, class: "option", "aria-labelledby": `title-${index}` },
    title,
    !sharesContext(question) && context(option.context ?? []),
    body(option, option.key ? `Option ${letter}: ${summary(option)}` : `Option ${letter}`),
    !tucked && values(option.values),
    element(
      "div",
      { class: "foot" },
      !isReading(question) && pickButton(question, index),
      made && tools,
      hidden.length > 0 && disclosure(`details-${index}`, ["Details", unseen(` of ${letter}`)], ...hidden),
    ),
  );
  const picture = built.querySelector("img");
  if (picture) picture.onclick = once(() => pick(question, index));
  return built;
}

export function cards(question) {
  const layout = `${isReading(question) ? "reading" : "glancing"} of-${question.options.length}`;
  return [
    sharesContext(question) && context(question.options[0].context ?? []),
    element("div", { id: "options", class: layout }, question.options.map((option, index) => card(question, option, index))),
  ];
}

// Texts are answered below the last of them, where a reader ends up.
function choices(question) {
  return [
    isReading(question) && element("div", { id: "picks" }, question.options.map((_, index) => pickButton(question, index))),
    element("p", { id: "hint", class: "quiet", role: "status" }),
    element(
      "div",
      { class: "others" },
      action("tie", () => tie(question), {}, element("span", {}), key("T")),
      question.options.length > 2 && action("rank", () => toggleRanking(question), {}, "Rank them all", key("R")),
      action("skip", () => skip(question), {}, "Skip", key("S")),
    ),
  ];
}

function hint(question, places, left) {
  if (question.failed.length && !places.length && !isRanking(question)) {
    return left === 1 ? "Did the other one work?" : "Choose the best of those that worked.";
  }
  if (!isRanking(question)) return "";
  if (!places.length) return "Choose them in order, from the best to the worst.";
  return `${LETTERS[places.at(-1)]} is ${PLACES[places.length - 1]}. ${left === 1 ? "Choose the last one to save the ranking." : "Which is next?"}`;
}

// Only labels change within a question, so a sound plays on and a selection stays.
function label(question) {
  const [places, alive] = [placesOf(question), working(question)];
  question.options.forEach((_, index) => {
    const [letter, place, button] = [LETTERS[index], places.indexOf(index), byId(`pick-${index}`)];
    const broken = !alive.includes(index);
    let text = alive.length === 1 ? `${letter} worked` : `Choose ${letter}`;
    if (isRanking(question)) text = place < 0 ? `Put ${letter} ${PLACES[places.length]}` : `${letter} is ${PLACES[place]}`;
    setText(button.firstChild, broken ? `${letter} did not work` : text);
    button.toggleAttribute("data-off", broken || place >= 0);
    button.classList.toggle("placed", place >= 0);
    byId(`option-${index}`).classList.toggle("broken", broken);
    byId(`fail-${index}`)?.toggleAttribute("data-off", broken || places.length > 0);
  });
  setText(byId("tie").firstChild, places.length ? "The rest are equal" : "About the same");
  byId("tie").toggleAttribute("data-off", alive.length < 2);
  byId("skip").toggleAttribute("data-off", alive.length < 2 || places.length > 0);
  byId("rank")?.toggleAttribute("data-off", alive.length < 3);
  byId("rank")?.setAttribute("aria-pressed", isRanking(question));
  setText(byId("hint"), hint(question, places, alive.length - places.length));
}

export function drawQuestion(question) {
  if (draw("stage", question, () => cards(question))) reset();
  draw("choices", question, () => choices(question));
  label(question);
}

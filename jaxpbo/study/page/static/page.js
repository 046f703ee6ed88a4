// Everything from the study goes into the page as text, never as markup.

import { figures } from "./plots.js";
import { playNext, player, reset } from "./sound.js";

const byId = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;

const WAITS = {
  question: "Choosing the next question",
  include: "Choosing a question with that option",
  suggest: "Choosing samples",
  best: "Finding the best option so far",
};

let question = null;
let busy = false;
let order = null; // while ranking, the options picked so far
let failed = []; // the options that are marked as not working
let results = Promise.resolve();

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

async function post(action, body = {}) {
  // A rater's secret is after the # of their link, which a browser sends to no server or log.
  const headers = { "Content-Type": "application/json", "X-Link": encodeURIComponent(location.hash.slice(1)) };
  const request = { method: "POST", headers, body: JSON.stringify(body) };
  const response = await fetch(`api/${action}`, request).catch(() => {
    throw new Error("The server does not answer. Earlier answers are saved; start it and try again.");
  });
  const reply = await response.json().catch(() => ({ error: "The server failed; see its output." }));
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

// A post that says what it is for once it has taken a second.
async function awaited(action, body) {
  const line = element("span", {}, `${WAITS[action] ?? "Saving"}… `);
  const timer = setTimeout(() => byId("waiting").append(line), 1000);
  try {
    return await post(action, body);
  } finally {
    clearTimeout(timer);
    line.remove();
  }
}

function say(text) {
  Object.assign(byId("message"), { textContent: text, hidden: !text });
}

function contents(option) {
  const rows = option.values.flatMap(([name, value, way, ahead]) => [
    element("dt", {}, name, way && element("small", {}, way)),
    element("dd", { className: ahead ? "ahead" : "" }, value),
  ]);
  const values = rows.length && element("dl", {}, ...rows);
  const shown = option.image || option.audio || option.text || (option.name && option.values.length > 5);
  return [
    option.image && element("img", { src: option.image, alt: summary(option) }),
    option.audio && player(option.audio),
    option.name && element("div", { className: "name" }, option.name),
    option.text && element("div", { className: "text" }, option.text),
    values && shown ? element("details", {}, element("summary", {}, "Values"), values) : values,
  ].filter(Boolean);
}

function summary(option) {
  return option.name ?? option.values.map((pair) => pair.join(" ")).join(", ");
}

function small(label, onclick, properties = {}) {
  return element("button", { className: "small", onclick, ...properties }, label);
}

function retireButton(option) {
  return question.supply && small("Retire", () => act("retire", { key: option.key }), { title: "Never show or recommend this again" });
}

function showOptions() {
  const pair = question.options.length === 2;
  const cards = question.options.map((option, index) => {
    const place = order ? order.indexOf(index) + 1 : 0;
    const label = place ? `Place ${place} ` : order ? "Next best " : "This one ";
    const key = element("kbd", {}, pair ? "←→"[index] : `${(index + 1) % 10}`);
    const broken = failed.includes(index);
    const card = element(
      "div",
      { className: broken ? "option broken" : "option" },
      option.note && element("div", { className: "note" }, option.note),
      ...contents(option),
      element("button", { className: "pick", disabled: place > 0 || broken }, label, key),
      !question.measured && element("div", { className: "more" }, small("Did not work", () => mark(index), { ariaPressed: broken }), retireButton(option)),
    );
    card.onclick = (event) => event.detail > 1 || event.target.closest(".player, details, .more") || pick(index);
    return card;
  });
  const focused = [...byId("options").querySelectorAll("button")].indexOf(document.activeElement);
  byId("options").replaceChildren(...cards);
  byId("options").querySelectorAll("button")[focused]?.focus();
  reset();
  byId("rank").hidden = pair;
  byId("tie").disabled = question.options.length - failed.length < 2;
  byId("rank").ariaPressed = order !== null;
}

function showSupply({ supply }) {
  byId("supply").hidden = !supply;
  if (!supply) return;
  const list = (title, items) => items.length && element("div", {}, element("h2", {}, title), element("ul", {}, ...items));
  const back = (option) => small("Bring back", () => act("retire", { key: option.key, undo: true }));
  const lists = [
    list(question.measured ? "Still running" : "Samples to have ready", supply.samples.map((sample) => element("li", {}, `Sample ${sample.id}: ${summary(sample)}`))),
    list("Every option keeps", supply.constraints.map((text) => element("li", {}, text))),
    list("Retired", supply.retired.map((option) => element("li", {}, `${summary(option)} `, back(option)))),
  ];
  byId("lists").replaceChildren(...lists.filter(Boolean));
}

function showRaters(raters = []) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, `${cell}`)));
  const rows = raters.map((r) => row("td", [r.name, r.answers, ...[r.consistency, r.agreement, r.lean].map((x) => x.toFixed(2))]));
  const table = element("table", {}, row("th", ["Rater", "Answers", "Consistency", "Agreement", "Lean"]), ...rows);
  byId("raters").replaceChildren(...(raters.length ? [table] : []));
}

function showBest(best) {
  if (!best.params) return; // the first results are still being computed for someone else
  showRaters(best.raters);
  const few = best.share === null; // among endless options, none is likely to be the very best
  const rivals = best.runners_up.map((other) => element("li", {}, `${summary(other.params)}: ${few ? percent(other.chance) : `utility ${other.utility.toFixed(2)}`}`));
  const standing = few ? `${percent(best.chance)} likely to be the best` : `about ${percent(best.share)} of all there is to gain over an average option`;
  const notes = [
    `Utility ${best.utility.toFixed(2)} ± ${best.sd.toFixed(2)}; ${standing}.`,
    `The true best is probably about ${best.shortfall.toFixed(2)} better. Stop when that is too little to care about.`,
    best.disagreement !== null && `This is the whole panel's. Its raters differ about it by ${best.disagreement.toFixed(2)}.`,
    best.plain && `Setting reliability aside, the best is ${summary(best.plain.params)}.`,
    best.anchor_verdict && `Do the answers bear the anchors out? ${{ supported: "Yes", contradicted: "No", unclear: "Not clear yet" }[best.anchor_verdict]}.`,
    ...best.contradictions.slice(0, 3).map((ids) => `Answers ${ids.join(", ")} contradict each other.`),
  ];
  byId("best").replaceChildren(
    ...contents(best.params),
    ...(best.outcomes ? [element("hr", {}), ...contents({ values: best.outcomes })] : []),
    ...notes.filter(Boolean).map((note) => element("p", { className: "quiet" }, note)),
    element("details", {}, element("summary", {}, "Runners-up"), element("ol", {}, ...rivals)),
    element("div", { className: "more" }, question.supply && !question.measured && small("Ask about it", () => act("include", { key: best.params.key })), retireButton(best.params)),
  );
  byId("plots").replaceChildren(...figures(best.plots));
  byId("legend").textContent = question.measured ? "Each dot is a measured sample, and the ringed one is the best so far." :
    "Blue: utility above an average option, with one standard deviation." +
    (best.plots[0].x ? " Each panel varies one parameter of the best option, which is dotted." : "") +
    (question.supply?.constraints.length ? " The others give way where a constraint needs it." : "") +
    (best.plain ? " Orange: the noise of judgements, from none to its full level." : "");
}

function refreshResults() {
  const wanted = question;
  results = results
    .then(async () => {
      if (wanted !== question) return; // a later answer has asked for its own
      const shown = wanted.answers && wanted.results;
      if (shown) showBest(await awaited("best"));
      byId("results").hidden = !shown || !byId("best").hasChildNodes();
    })
    .catch((error) => say(error.message));
}

// Do something to the study, then show its current question whether or not that worked.
async function act(action, body) {
  if (busy) return;
  byId("options").ariaBusy = busy = true;
  say("");
  try {
    if (action) await awaited(action, body).catch((error) => say(error.message));
    question = await awaited("question");
    [order, failed] = [null, []];
    document.title = [question.title, "jaxpbo"].filter(Boolean).join(" · ");
    byId("count").textContent = [question.title, question.rater, `${question.answers} answered`].filter(Boolean).join(" · ");
    byId("undo").disabled = question.last === null;
    showOptions();
    showSupply(question);
    refreshResults();
  } catch (error) {
    say(error.message);
    if (!question) byId("options").replaceChildren();
  }
  byId("options").ariaBusy = busy = false;
}

function tell(rank) {
  if (question) act("tell", { id: question.id, failed, ranks: question.options.map((_, index) => (failed.includes(index) ? -1 : rank(index))) });
}

// The others may have failed too, so the answer waits for a pick or a skip, unless none is left.
function mark(index) {
  if (busy) return;
  failed = failed.includes(index) ? failed.filter((other) => other !== index) : [...failed, index];
  order &&= [];
  if (failed.length === question.options.length) tell(() => -1);
  else showOptions();
}

function pick(index) {
  if (busy || !question?.options[index] || order?.includes(index) || failed.includes(index)) return;
  const picked = [...(order ?? []), index];
  if (!order || picked.length >= question.options.length - failed.length - 1) return tell((i) => picked.indexOf(i));
  order = picked;
  showOptions();
}

byId("suggest").onsubmit = (event) => {
  event.preventDefault();
  act("suggest", { n: byId("batch").valueAsNumber });
};
byId("tie").onclick = () => tell(() => 0);
byId("skip").onclick = () => tell(() => -1);
byId("undo").onclick = () => act("undo", { id: question.last });
byId("rank").onclick = () => {
  if (!(question?.options.length > 2)) return;
  order = order ? null : [];
  showOptions();
};

document.addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("#batch")) return;
  const side = question?.options.length === 2 ? ["ArrowLeft", "ArrowRight"].indexOf(event.key) : -1;
  const index = Math.max(side, [..."1234567890"].indexOf(event.key));
  const button = { t: "tie", s: "skip", u: "undo", r: "rank" }[event.key.toLowerCase()];
  if (side >= 0 && event.target.id === "seek") return;
  if (index >= 0) pick(index);
  else if (event.key.toLowerCase() === "p") playNext();
  else if (button) byId(button).click();
  else return;
  event.preventDefault();
});

window.onhashchange = () => location.reload();
act();

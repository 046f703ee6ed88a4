// Everything from the study goes into the page as text, never as markup.

import { figures } from "./plots.js";

const byId = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;

let question = null;
let busy = false;
let order = null; // while ranking, the options picked so far
let results = Promise.resolve();

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

async function post(action, body = {}) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${action}`, request).catch(() => {
    throw new Error("The server does not answer. Earlier answers are saved; start it and try again.");
  });
  const reply = await response.json().catch(() => ({ error: "The server failed; see its output." }));
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

function say(text) {
  Object.assign(byId("message"), { textContent: text, hidden: !text });
}

function contents(option) {
  const rows = option.values.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  const values = rows.length && element("dl", {}, ...rows);
  const shown = option.image || option.audio || option.text || (option.name && option.values.length > 5);
  return [
    option.image && element("img", { src: option.image, alt: summary(option) }),
    option.audio && element("audio", { src: option.audio, controls: true }),
    option.name && element("div", { className: "name" }, option.name),
    option.text && element("div", { className: "text" }, option.text),
    values && shown ? element("details", {}, element("summary", {}, "Values"), values) : values,
  ].filter(Boolean);
}

function summary(option) {
  return option.name ?? option.values.map((pair) => pair.join(" ")).join(", ");
}

function showOptions() {
  const pair = question.options.length === 2;
  const cards = question.options.map((option, index) => {
    const place = order ? order.indexOf(index) + 1 : 0;
    const label = place ? `Place ${place} ` : order ? "Next best " : "This one ";
    const key = element("kbd", {}, pair ? "←→"[index] : `${(index + 1) % 10}`);
    const card = element("div", { className: "option" }, ...contents(option), element("button", { disabled: place > 0 }, label, key));
    card.onclick = (event) => event.detail > 1 || event.target.closest("audio, details") || pick(index);
    return card;
  });
  byId("options").replaceChildren(...cards);
  byId("rank").hidden = pair;
  byId("rank").ariaPressed = order !== null;
}

function showBest(best) {
  const rivals = best.runners_up.map((other) => element("li", {}, `${summary(other.params)}: ${percent(other.chance)}`));
  const notes = [
    `Utility ${best.utility.toFixed(2)} ± ${best.sd.toFixed(2)}; ${percent(best.chance)} likely to be the best.`,
    `The true best is probably about ${best.shortfall.toFixed(2)} better. Stop when that is too little to care about.`,
    best.plain && `Setting reliability aside, the best is ${summary(best.plain.params)}.`,
    best.anchor_verdict && `Do the answers bear the anchors out? ${{ supported: "Yes", contradicted: "No", unclear: "Not clear yet" }[best.anchor_verdict]}.`,
    ...best.contradictions.slice(0, 3).map((ids) => `Answers ${ids.join(", ")} contradict each other.`),
  ];
  byId("best").replaceChildren(
    ...contents(best.params),
    ...notes.filter(Boolean).map((note) => element("p", { className: "quiet" }, note)),
    element("details", {}, element("summary", {}, "Runners-up"), element("ol", {}, ...rivals)),
  );
  byId("plots").replaceChildren(...figures(best.plots));
  byId("legend").textContent =
    "Blue: utility above an average option, with one standard deviation." +
    (best.plots[0].x ? " Each panel varies one parameter of the best option, which is dotted." : "") +
    (best.plain ? " Orange: the noise of judgements, from none to its full level." : "");
}

function refreshResults() {
  const wanted = question;
  results = results
    .then(async () => {
      if (wanted !== question) return; // a later answer has asked for its own
      if (wanted.answers) showBest(await post("best"));
      byId("results").hidden = !wanted.answers;
    })
    .catch((error) => say(error.message));
}

// Do something to the study, then show its current question whether or not that worked.
async function act(action, body) {
  if (busy) return;
  byId("options").ariaBusy = busy = true;
  say("");
  try {
    if (action) await post(action, body).catch((error) => say(error.message));
    question = await post("question");
    order = null;
    document.title = `${question.title} · jaxpbo`;
    byId("count").textContent = `${question.title} · ${question.answers} answered`;
    byId("undo").disabled = question.last === null;
    showOptions();
    refreshResults();
  } catch (error) {
    say(error.message);
  }
  byId("options").ariaBusy = busy = false;
}

function tell(rank) {
  if (question) act("tell", { id: question.id, ranks: question.options.map((_, index) => rank(index)) });
}

function pick(index) {
  if (busy || !question?.options[index] || order?.includes(index)) return;
  const picked = [...(order ?? []), index];
  if (!order || picked.length === question.options.length - 1) return tell((i) => picked.indexOf(i));
  order = picked;
  showOptions();
}

byId("tie").onclick = () => tell(() => 0);
byId("skip").onclick = () => tell(() => -1);
byId("undo").onclick = () => act("undo", { id: question.last });
byId("rank").onclick = () => {
  if (!(question?.options.length > 2)) return;
  order = order ? null : [];
  showOptions();
};

document.addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("audio")) return;
  const side = question?.options.length === 2 ? ["ArrowLeft", "ArrowRight"].indexOf(event.key) : -1;
  const index = Math.max(side, [..."1234567890"].indexOf(event.key));
  const button = { t: "tie", s: "skip", u: "undo", r: "rank" }[event.key.toLowerCase()];
  if (index >= 0) pick(index);
  else if (button) byId(button).click();
  else return;
  event.preventDefault();
});

act();

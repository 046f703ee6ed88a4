// Samples: what to do next, which to make and to keep, and which failed or are retired.

import { action, counted, disclosure, draw, element, note, section } from "./dom.js";
import { steer } from "./flow.js";
import { summary } from "./option.js";
import { state } from "./state.js";

const MANY = 12; // entries, beyond which a list is folded

const quoted = (word) => (/^[\w.=…-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
const command = (...words) => element("code", {}, `jaxpbo study ${words.map(quoted).join(" ")}`);

function entry(sample, extra) {
  const measured = sample.outcomes?.length > 0 && `. So far: ${summary({ values: sample.outcomes })}`;
  const text = element("span", {}, sample.id && element("b", {}, `Sample ${sample.id} `), element("bdi", {}, summary(sample)), measured);
  return element("li", {}, text, extra);
}

function list(id, title, entries) {
  if (!entries.length) return null;
  const items = element("ul", { id, class: "entries" }, entries);
  return entries.length > MANY && id !== "make" ? disclosure(`all-${id}`, `${title} (${entries.length})`, items) : [element("h3", {}, title), items];
}

function nextStep(lab, { stage, file }) {
  if (lab.outcomes && lab.make.length) {
    return [
      element("p", {}, "Run these samples, and record what you measure."),
      note(["One at a time: ", command("observe", file, `${lab.make[0].id}`, ...lab.outcomes.map((name) => `${name}=…`))]),
      note(["Or fill in the sheet from ", command("samples", file, "--out", "runs.xlsx"), " and give it to ", command("import", file, "runs.xlsx")]),
    ];
  }
  if (lab.outcomes && lab.samples) {
    return element("p", {}, `This batch is done: no sample is left to run. ${stage === "question" ? "Answer a few questions, and then choose" : "Choose"} the next samples.`);
  }
  return lab.left > 0 && element("p", {}, `This batch has ${lab.left === 1 ? "one question" : `up to ${counted(lab.left, "question")}`} left, which need${lab.left === 1 ? "s" : ""} only these samples.`);
}

function form(lab) {
  const count = element("input", { id: "batch", type: "number", min: 1, max: 100, value: lab.outcomes ? 4 : 6, required: true });
  const submit = (event) => {
    event.preventDefault();
    steer("suggest", { n: count.valueAsNumber });
  };
  const single = (event) => event.detail < 2;
  return element(
    "form",
    { onsubmit: submit },
    element("label", {}, `Samples in ${lab.samples ? "the next" : "a"} batch`, count),
    element("button", { id: "suggest", "data-action": true, class: state.view.question || lab.make.length ? null : "primary", onclick: single }, "Suggest"),
  );
}

function build(lab, view) {
  const back = (option, i) => action(`restore-${i}`, () => steer("restore", { key: option.key }), { class: "small", "aria-label": `Bring back: ${summary(option)}` }, "Bring back");
  const plain = (samples) => samples.map((sample) => entry(sample));
  const batches = [
    nextStep(lab, view),
    list("make", lab.outcomes ? "To run" : "To make", plain(lab.make)),
    list("keep", "To keep", plain(lab.keep)),
    lab.batches && form(lab),
    lab.batches && !lab.samples && !lab.outcomes && note("A batch is a set of options to make together. The questions that follow need no others."),
  ].flat();
  const others = [
    list("failed", "Did not work", plain(lab.failed)),
    list("retired", "Retired", lab.retired.map((option, i) => entry(option, back(option, i)))),
    list("constraints", "Every option keeps", lab.constraints.map((text) => element("li", {}, text))),
  ].flat().filter(Boolean);
  if (lab.made) return section("Samples", ...batches, ...others);
  return [others.length > 0 && section("Options", ...others), lab.batches && disclosure("batches", "Make samples in batches", ...batches)];
}

// Where nothing has to be made, all this comes after the results.
export function drawLab() {
  const { view, phase } = state;
  const lab = phase !== "closed" && view?.lab;
  for (const [id, own] of [["lab", lab?.made], ["extras", lab && !lab.made]]) draw(id, own && [lab, view.stage], () => own && build(lab, view));
}

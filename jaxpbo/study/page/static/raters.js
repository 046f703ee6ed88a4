// For the owner: each rater's progress and figures in plain words, and the answers as a file.

import { draw, element, note, section, signed, table } from "./dom.js";
import { state } from "./state.js";

const TELLING = 20; // answers, before which someone who guesses often looks steady

function inWords({ consistency, agreement, lean }, answers) {
  if (answers < TELLING) return ["Too early to say."];
  const side = Math.abs(lean) > 0.5 && `Tends to pick the ${lean > 0 ? "first" : "second"} option.`;
  if (consistency < 0.15) return [side || "Close to guessing."];
  if (consistency <= 0.5) return ["Often unsure.", side];
  const taste = agreement > 0.5 ? "Agrees with the panel." : agreement < -0.3 ? "Goes against the panel." : "Has a taste of their own.";
  return ["Steady.", taste, side];
}

function row({ name, answers, linked }, figures, quota, anyLinked) {
  const progress = !answers ? "Not started" : !quota ? `${answers}` : `${answers} of ${quota}${answers >= quota ? ", done" : ""}`;
  const numbers = figures && ["consistency", "agreement", "lean", "infit"].map((figure) => `${figure}\u00a0${signed(figures[figure])}`).join(", ");
  return element(
    "tr",
    {},
    element("th", { scope: "row" }, element("bdi", { class: "name" }, name ?? "Without a name"), name && anyLinked && !linked && element("span", { class: "tag" }, "no link")),
    element("td", { class: "progress" }, progress, quota && element("progress", { max: quota, value: Math.min(answers, quota), "aria-hidden": "true" })),
    element("td", {}, figures ? [inWords(figures, answers).filter(Boolean).join(" "), element("small", {}, numbers)] : element("span", { class: "quiet" }, name ? "No figures yet" : "Counted as one more rater")),
  );
}

function build(panel, figures, quota) {
  const byName = new Map(figures.map((rater) => [rater.name, rater]));
  const anyLinked = panel.some((rater) => rater.linked);
  const rows = panel.map((rater) => row(rater, byName.get(rater.name), quota, anyLinked));
  return section(
    "Raters",
    table("The raters", [["Rater"], ["Answers"], ["How they answer"]], rows),
    note("Figures appear after 10 answers, and words after 20. Both are rough until a rater has given about two answers for each item. Skips do not count."),
  );
}

export function drawRaters() {
  const { status, view, results, phase } = state;
  const owner = phase !== "closed" && view && status.file;
  const panel = owner && view.stage === "panel" && status.panel;
  const figures = results?.raters ?? [];
  const answered = owner && (results?.answers > 0 || status.answers > 0 || status.panel?.some((rater) => rater.answers));
  draw("raters", [panel, figures, status?.quota, answered], () => [
    panel && build(panel, figures, status.quota),
    answered && element("a", { id: "download", class: "button", href: "api/answers", download: true }, "Download the answers (CSV)"),
  ]);
}

// What stands at the top of the page: who and how far, a heading, and a question or its stand-in.

import { action, byId, counted, draw, element, setText } from "./dom.js";
import { goOnward, setAnswering } from "./flow.js";
import { drawQuestion } from "./question.js";
import { isRater } from "./server.js";
import { reset } from "./sound.js";
import { state } from "./state.js";

const LONG_PROMPT = 100; // characters

const paragraph = (text) => element("p", { class: "lead" }, text);

function closed() {
  if (!isRater) {
    return ["This page needs its new address", paragraph("Earlier answers are saved. Serve the study again if it has stopped, and open the address that is printed.")];
  }
  if (!location.hash) {
    return ["This link is not complete", paragraph("Its end is missing. Open the link that you were sent again, and copy all of it, with the part after the #.")];
  }
  return ["This link no longer works", paragraph("It was revoked or replaced, or was not copied in full. Any answers that you gave are saved. To go on, ask whoever invited you for a new link.")];
}

// A heading, and what follows it.
function standIn({ stage, answers, lab, trouble, panel, prompt, quota }) {
  const later = "This page goes on by itself, so you can leave it open.";
  switch (stage) {
    case "done":
      return [
        "Thank you",
        paragraph(`You have given ${counted(answers, "answer")}, and that is all. Everything is saved${isRater ? ", so you can close this page" : ""}.`),
      ];
    case "panel":
      return [
        "Results",
        prompt && element("p", { class: "quiet asked" }, "Raters are asked: ", element("bdi", {}, prompt.trim().split("\n")[0])),
        element("p", { class: "lead" }, overview(panel, quota), " ", element("a", { href: "#raters" }, "See each rater")),
      ];
    case "batch":
      return [
        "This batch is done",
        paragraph("Choose the next samples below, or stop here if the best so far is good enough."),
        action("onward", goOnward, {}, "Go on without a batch"),
      ];
    case "measuring":
      return [
        lab?.samples ? "Measure the samples" : lab ? "Choose the first samples" : "Nothing to compare yet",
        paragraph(`Questions begin once two samples have been measured. ${lab && !lab.samples ? "Choose some below, and run them." : later}`),
      ];
    case "waiting":
      return ["The next samples are not ready", paragraph(`Your answers are saved. ${later}`)];
    default:
      return ["There is no question to ask", paragraph(trouble ? `The study says: ${trouble}.` : `Your answers are saved. Please tell whoever runs the study. ${later}`)];
  }
}

function overview(panel, quota) {
  const total = panel.reduce((sum, rater) => sum + rater.answers, 0);
  if (!total) return "Nobody has answered yet.";
  const started = panel.filter((rater) => rater.answers >= (quota ?? 1)).length;
  return `${counted(total, "answer")} so far. ${started} of ${counted(panel.length, "rater")} ${started === 1 ? "has" : "have"} ${quota ? "finished" : "started"}.`;
}

function top({ title, rater, answers, quota, panel }, overviewing) {
  const count = quota ? `${Math.min(answers, quota)} of ${quota} answered` : `${answers} answered`;
  const button = (label) => action("answering", () => setAnswering(overviewing), { class: "small" }, label);
  return element(
    "div",
    {},
    element("p", { id: "who" }, [title, rater].filter(Boolean).map((name) => element("bdi", {}, name))),
    panel && button(overviewing ? "Answer as one more rater" : "Back to the results"),
    !overviewing && element("p", { id: "count" }, count),
    !overviewing && quota && element("progress", { max: quota, value: Math.min(answers, quota), "aria-labelledby": "count" }),
  );
}

let scene = null;

export function drawStage() {
  const { status, view, phase } = state;
  const overviewing = Boolean(status?.panel) && !state.answering;
  const question = phase !== "closed" && view?.question;
  const asking = question || (status && !view && !overviewing && phase !== "closed");
  const [first, ...rest] = (status?.prompt ?? "Which do you prefer?").trim().split("\n");
  const opening = [phase === "offline" ? "The study cannot be reached" : overviewing ? "Results" : "Opening the study…"];
  const [heading, ...below] = phase === "closed" ? closed() : asking ? [first] : view ? standIn(view) : opening;
  const instructions = asking ? rest.join("\n").trim() : "";
  const shown = phase !== "closed" && status;

  document.title = [status?.title, asking ? "" : heading, "jaxpbo"].filter(Boolean).join(" · ");
  draw("top", shown && [status.title, status.rater, status.answers, status.quota, !status.panel, overviewing], () => shown && top(status, overviewing));
  setText(byId("heading"), heading);
  byId("heading").classList.toggle("long", heading.length > LONG_PROMPT);
  draw("instructions", instructions, () => instructions && element("p", { class: "text", dir: "auto" }, instructions));
  if (question) drawQuestion(question);
  else {
    if (draw("stage", below.map((node) => node?.textContent), () => below)) reset();
    draw("choices", null, () => []);
  }

  // A new question is read from its top, also by a screen reader.
  const now = phase === "closed" ? "closed" : view && `${view.stage} ${question?.id}`;
  if (scene && now !== scene) {
    for (const details of byId("stage").querySelectorAll("details")) details.open = false;
    if (document.activeElement !== byId("undo") || !question) byId("heading").focus({ preventScroll: true });
    window.scrollTo(0, 0);
  }
  scene = now;
}

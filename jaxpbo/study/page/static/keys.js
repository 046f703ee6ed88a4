// Answering by keyboard.

import { pick, skip, tie, toggleRanking } from "./answers.js";
import { undo } from "./flow.js";
import { playNext } from "./sound.js";
import { state } from "./state.js";

const DOUBLE = 350; // ms within which a second U is a slip of the finger
let lastUndo = -Infinity;

export const keyOf = (question, index) => (question.options.length === 2 ? "←→"[index] : `${(index + 1) % 10}`);

function meaning({ key, target, timeStamp }, question) {
  if (key.toLowerCase() === "u") {
    const twice = timeStamp - lastUndo < DOUBLE;
    lastUndo = timeStamp;
    return twice ? null : undo;
  }
  if (!question) return null;
  const scrolls = target.closest("#seek, .scrolls");
  const side = question.options.length === 2 && !scrolls ? ["ArrowLeft", "ArrowRight"].indexOf(key) : -1;
  const index = Math.max(side, [..."1234567890"].indexOf(key));
  if (index >= 0) return () => pick(question, index);
  const own = { t: tie, s: skip, r: toggleRanking, p: playNext }[key.toLowerCase()];
  return own && (() => own(question));
}

export function onKey(event) {
  if (event.repeat && event.key === "Enter") event.preventDefault(); // or it would press on and on
  const selecting = event.shiftKey && event.key.startsWith("Arrow");
  if (!state.shortcuts || event.repeat || event.ctrlKey || event.metaKey || event.altKey || selecting) return;
  if (event.target.closest("#batch")) return;
  const act = meaning(event, state.view?.question);
  if (!act) return;
  event.preventDefault();
  act();
}

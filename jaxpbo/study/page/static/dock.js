// The bar that is always in view: what was saved, what went wrong, what is awaited, and Undo.

import { byId, setText } from "./dom.js";
import { canUndo, lastAction, state } from "./state.js";

export function drawDock() {
  const { status, view, phase, problem, waiting, places } = state;
  const last = lastAction()?.text;
  const said = problem || places.length ? "" : (status?.said ?? "");
  const undoes = places.length ? "Undo clears the last place." : last && said !== `Saved: ${last}.` ? `Undo takes back: ${last}.` : "";
  const first = !last && !said && !problem && !waiting && !undoes && view?.question;
  setText(byId("problem"), problem);
  setText(byId("said"), said);
  setText(byId("waiting"), waiting);
  setText(byId("undoes"), phase === "offline" ? "" : first ? "Each answer is saved at once." : undoes);
  byId("undo").setAttribute("aria-disabled", !canUndo());
  byId("undo").classList.toggle("idle", phase === "offline" || !(last || places.length));
  byId("dock").hidden = phase === "closed" || !byId("news").textContent.trim();
  byId("dock").classList.toggle("troubled", Boolean(problem));
}

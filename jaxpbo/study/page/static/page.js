// The page of a study. `state` holds all that it knows, `flow` changes that, and the rest draw it.

import { drawDock } from "./dock.js";
import { byId, once } from "./dom.js";
import { start, undo } from "./flow.js";
import { onKey } from "./keys.js";
import { drawLab } from "./lab.js";
import { drawRaters } from "./raters.js";
import { drawResults } from "./results.js";
import { isRater } from "./server.js";
import { drawStage } from "./stages.js";
import { onUpdate, prefer, state } from "./state.js";

function drawLocks() {
  const { phase, view, shortcuts } = state;
  document.body.dataset.phase = phase;
  document.body.classList.toggle("keyless", !shortcuts);
  byId("stage").setAttribute("aria-busy", ["loading", "saving", "settling"].includes(phase));
  // Unlike a disabled button, such a one keeps the focus.
  for (const button of document.querySelectorAll("[data-action]")) {
    button.setAttribute("aria-disabled", phase !== "ready" || button.hasAttribute("data-off"));
  }
  byId("shortcuts").hidden = phase === "closed" || !view?.question;
  byId("shortcuts").firstChild.checked = shortcuts;
}

[drawStage, drawLab, drawResults, drawRaters, drawDock, drawLocks].forEach(onUpdate);
byId("undo").onclick = once(undo);
byId("shortcuts").onchange = (event) => prefer("shortcuts", event.target.checked);
document.addEventListener("keydown", onKey);
if (isRater) window.onhashchange = () => location.reload(); // it is another link
history.scrollRestoration = "manual";
start();

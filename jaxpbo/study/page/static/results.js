// The results: the best option so far, the plots and the ranking; and whether they are up to date.

import { action, byId, disclosure, draw, element, note, percent, section, setText, signed } from "./dom.js";
import { steer } from "./flow.js";
import { body, hasBody, prose, summary, values } from "./option.js";
import { slices, tradeOffs } from "./plots.js";
import { ranking } from "./ranking.js";
import { state } from "./state.js";

const VERDICTS = { supported: "Yes", contradicted: "No", unclear: "Not clear yet" };

function bestSoFar({ best, contradictions = [], aim }, { steers, measured, panel, stage }) {
  const option = best.params;
  const few = best.share === null; // among endless options, none is likely to be the very best
  const standing = few ? `It is ${percent(best.chance)} likely to be the best.` : `It has about ${Math.round(100 * best.share)}% of all there is to gain over an average option.`;
  const rival = (other) => element("li", {}, element("bdi", {}, summary(other.params)), `: ${few ? percent(other.chance) : `utility ${signed(other.utility)}`}`);
  const small = (label, how) => action(`best-${how}`, () => steer(how, { key: option.key }), { class: "small" }, label);
  const long = option.text?.length > 280;
  const listed = values(option.values);
  return section(
    "Best so far",
    (option.name || best.sample) && element("p", { class: "name", dir: "auto" }, [best.sample && `Sample ${best.sample}`, option.name].filter(Boolean).join(": ")),
    body({ ...option, text: long ? null : option.text }, `The best so far: ${summary(option)}`),
    long && disclosure("best-text", "Read it", prose(option.text)),
    listed && hasBody(option) ? disclosure("best-values", "Values", listed) : listed,
    best.outcomes && values(best.outcomes),
    element("p", {}, standing),
    note(`Its utility is ${signed(best.utility)} ± ${best.sd.toFixed(2)}. The true best is probably about ${best.shortfall.toFixed(2)} better.${aim === "best" && !state.status.rater ? " Stop when that is too little to care about." : ""}`),
    note(best.disagreement !== null && `This is the whole panel's. Its raters differ about it by ${best.disagreement.toFixed(2)}.`),
    note(best.plain && `Setting reliability aside, the best is ${summary(best.plain.params)}.`),
    note(best.anchor_verdict && `Do the answers bear the anchors out? ${VERDICTS[best.anchor_verdict]}.`),
    !panel && contradictions.slice(0, 3).map((ids) => note(`The answers to questions ${ids.join(", ")} contradict each other.`)),
    best.runners_up.length > 0 && disclosure("runners-up", "Runners-up", element("ol", {}, best.runners_up.map(rival))),
    steers && element("div", { class: "tools" }, !measured && stage !== "panel" && stage !== "done" && small("Ask about it", "include"), small("Retire it", "retire")),
  );
}

function build(results, view) {
  const { best, plots = [] } = results;
  const drawn = plots.length > 0 && (plots[0].axes ? section("Measured samples", ...tradeOffs(plots)) : section("What the answers say", ...slices(plots, view.lab?.constraints.length > 0)));
  const listed = results.ranking && ranking(results, view);
  const first = best && Object.assign(bestSoFar(results, view), { id: "best" });
  return [
    results.converged === false && element("p", { class: "warning" }, "The model did not converge, so take these results with care."),
    element("div", { class: first ? "beside" : null }, first, drawn || listed),
    drawn && listed,
  ];
}

function freshness({ status, results, resultsProblem, phase }) {
  if (resultsProblem) return `${results?.answers ? "These results are out of date." : "There are no results."} ${resultsProblem}`;
  if (phase === "offline") return results?.answers ? "These results may be out of date." : "";
  if (results?.version === status.version) return results.answers ? "The results are up to date." : "Results appear with the first answer.";
  return results?.answers ? "These results are out of date. Updating…" : "Working out the results… The first time can take a minute.";
}

export function drawResults() {
  const { status, view, results, phase } = state;
  const shown = Boolean(phase !== "closed" && view && status.version);
  const stale = shown && results?.version !== status.version;
  const quiet = shown && !stale && !results.answers && view.stage !== "panel";
  byId("freshness").hidden = !shown || quiet;
  byId("freshness").classList.toggle("stale", stale);
  if (shown) setText(byId("freshness"), freshness(state));
  byId("results").setAttribute("aria-busy", stale);
  const own = shown && results?.answers > 0 && results;
  draw("results", own && [own.version, own.ranking?.rows.length, view.stage], () => own && build(own, view));
}

// Every item in its place, with its interval, and how settled the order is.

import { counted, element, note, once, percent, section, shape, signed, table } from "./dom.js";
import { showMoreRows } from "./flow.js";
import { summary } from "./option.js";

const SPLIT = 0.5; // a disagreement that is worth naming

function settled({ reliability, uncompared, groups }) {
  const figure = `Its reliability is ${reliability.toFixed(2)}`;
  if (reliability >= 0.8 && !uncompared && groups < 2) {
    return ["The order is fairly settled.", `${figure}: more answers would give much the same order, though close neighbours may swap.`];
  }
  const verdict = reliability >= 0.6 ? "The order is taking shape." : "The order is not settled yet.";
  const gaps = [uncompared && `${counted(uncompared, "item")} ${uncompared === 1 ? "has" : "have"} not been compared.`, groups > 1 && `No answer links its ${groups} groups of items yet.`];
  return [verdict, [`${figure}. It counts as settled from 0.80.`, ...gaps].filter(Boolean).join(" ")];
}

function interval({ utility, interval: [low, high] }, [from, to]) {
  const at = (value) => `${3 + (94 * (value - from)) / (to - from || 1)}%`;
  return shape(
    "svg",
    { class: "interval", "aria-hidden": "true" },
    from < 0 && to > 0 && shape("line", { class: "axis", x1: at(0), x2: at(0), y1: 0, y2: "100%" }),
    shape("line", { class: "span", x1: at(low), x2: at(high), y1: "50%", y2: "50%" }),
    shape("circle", { class: "dot", cx: at(utility), cy: "50%", r: 4 }),
  );
}

function row(item, place, range) {
  const [name, lines] = item.sample ? [`Sample ${item.sample}`, [summary(item.params), summary({ values: item.outcomes })]] : [summary(item.params), [item.excerpt]];
  const tags = [item.retired && "retired", item.failed && "has failed", !(item.record || item.retired || item.failed) && "not compared yet", item.disagreement > SPLIT && "raters disagree"];
  if (item.noise !== null) lines.push(`Judged with ${percent(item.noise)} of the full noise`);
  const figures = element("small", {}, element("b", {}, signed(item.utility)), ` ${item.interval.map(signed).join(" to ")}`);
  const about = element(
    "div",
    {},
    element("span", { class: "name", dir: "auto" }, name),
    tags.map((tag) => tag && element("span", { class: "tag" }, tag)),
    lines.map((line) => line && element("small", { dir: "auto", class: item.sample ? null : "excerpt" }, line)),
  );
  return element(
    "tr",
    {},
    element("td", { class: "place" }, `${place}`),
    element("th", { scope: "row" }, element("div", { class: "item" }, item.image && element("img", { src: item.image, alt: "", loading: "lazy" }), about)),
    element("td", { class: "utility" }, element("div", {}, interval(item, range), figures)),
    element("td", { class: "wide number" }, item.record?.join("–")),
  );
}

export function ranking({ ranking: found, aim }, { measured }) {
  const titles = [["Place", "place"], [measured ? "Sample" : "Item"], ["Utility, and its 95% interval", "utility"], ["Won–lost–tied", "wide number"]];
  const [verdict, reason] = settled(found);
  const left = found.total - found.rows.length;
  return section(
    "Ranking",
    !measured && element("p", { id: "settled" }, element("b", {}, verdict), ` ${reason}`),
    !measured && aim === "best" && note("This study looks for the best item, so it asks little about the lower places."),
    table("The ranking, with the best first", titles, found.rows.map((item, i) => row(item, i + 1, found.range)), { id: "ranking" }),
    left > 0 && element("button", { id: "more-rows", onclick: once(showMoreRows) }, `Show more (${left.toLocaleString("en")} left)`),
    note("Utility is in standard deviations above the average. Where two intervals overlap widely, the answers do not yet say which is better."),
  );
}

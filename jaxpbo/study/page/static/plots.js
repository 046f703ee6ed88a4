// Plots as SVG: the utility along each parameter, and the measured samples by pairs of outcomes.

import { scale, spanOf, ticks } from "./axes.js";
import { element, note, shape } from "./dom.js";

const WIDTH = 300;
const LETTER = 7; // the width of one, at most

const ends = (plot, side) => plot.utility.map((value, i) => value + side * plot.sd[i]);
const points = (xs, ys) => xs.map((x, i) => `${x},${ys[i]}`);
const text = (x, y, anchor, label, kind) => shape("text", { x, y, "text-anchor": anchor, class: kind }, label);
const path = (kind, d) => shape("path", { class: kind, d });
const image = (height, label, shapes) => shape("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label }, ...shapes);
const figure = (caption, ...content) => element("figure", {}, element("figcaption", { dir: "auto" }, caption), ...content);

function curve(plot, marks) {
  const [left, right, top, bottom] = [28, WIDTH - 4, 8, 104];
  const [x, y] = [scale([0, 1], left, right), scale(spanOf(marks), bottom, top)];
  const xs = plot.x.map(x);
  const band = [...points(xs, ends(plot, 1).map(y)), ...points(xs, ends(plot, -1).map(y)).reverse()];
  const middle = plot.x.findIndex((at) => at > 0.49 && at < 0.6);
  const roomy = middle > 0 && Math.max(...plot.short.map((label) => label.length)) < 11;
  const peak = plot.labels[plot.utility.indexOf(Math.max(...plot.utility))];
  return image(124, `Utility by ${plot.title}, from ${plot.labels[0]} to ${plot.labels.at(-1)}. It is highest at ${peak}.`, [
    marks.flatMap(({ value, label }) => [path(value ? "grid" : "axis", `M${left},${y(value)}H${right}`), text(left - 5, y(value) + 4, "end", label)]),
    shape("polygon", { class: "band", points: band.join(" ") }),
    shape("polyline", { class: "mean", points: points(xs, plot.utility.map(y)).join(" ") }),
    plot.noise && shape("polyline", { class: "noise", points: points(xs, plot.noise.map(scale([0, 1], bottom, top))).join(" ") }),
    path("mark", `M${x(plot.best)},${top}V${bottom}`),
    text(left, 120, "start", plot.short[0]),
    roomy && text(xs[middle], 120, "middle", plot.short[middle]),
    text(right, 120, "end", plot.short.at(-1)),
  ]);
}

function bars(plot, marks) {
  const [row, left, right] = [22, 10 + LETTER * Math.max(...plot.short.map((label) => label.length)), WIDTH - 10];
  const [x, noise, bottom] = [scale(spanOf(marks), left, right), scale([0, 1], left, right), row * plot.labels.length];
  const [lows, highs] = [ends(plot, -1), ends(plot, 1)];
  return image(bottom + 20, `Utility by ${plot.title}, from the best: ${plot.labels.join(", ")}.`, [
    marks.flatMap(({ value, label }) => [path(value ? "grid" : "axis", `M${x(value)},0V${bottom}`), text(x(value), bottom + 15, "middle", label)]),
    ...plot.short.map((label, i) => {
      const y = row * (i + 0.5);
      return [
        text(left - 8, y + 4, "end", label),
        path("span", `M${x(lows[i])},${y}H${x(highs[i])}`),
        shape("circle", { class: "dot", cx: x(plot.utility[i]), cy: y, r: 4 }),
        plot.noise && path("noise", `M${left},${y + 8}H${noise(plot.noise[i])}`),
      ];
    }),
  ]);
}

export function slices(plots, constrained) {
  const all = plots.flatMap((plot) => [...ends(plot, -1), ...ends(plot, 1)]);
  const marks = ticks([Math.min(0, ...all), Math.max(0, ...all)], 4, 1);
  const legend = [
    "Each plot varies one parameter of the best option, which the dotted line marks. Blue is the utility above an average option, with one standard deviation.",
    constrained && "The other parameters give way where a constraint needs it.",
    plots[0].noise && "Dashed orange is the noise of judgements, from none to its full level.",
  ];
  return [element("div", { id: "plots" }, plots.map((plot) => figure(plot.title, (plot.x ? curve : bars)(plot, marks)))), note(legend.filter(Boolean).join(" "))];
}

// Each number goes to a free side of its dot. In a crowd, those that come first have the room.
function numbers(dots) {
  const taken = dots.map(({ x, y }) => [x - 4, y - 4, x + 4, y + 4]);
  const free = ([a, b, c, d]) => a > 0 && c < WIDTH && b > 0 && taken.every(([e, f, g, h]) => c <= e || a >= g || d <= f || b >= h);
  return dots.map(({ id, x, y, best }) => {
    const [width, gap] = [LETTER * `${id}`.length, best ? 10 : 5];
    const sides = [[gap, -5], [-gap - width, -5], [-width / 2, -gap - 11], [-width / 2, gap], [gap, -15], [-gap - width, -15], [gap, 5], [-gap - width, 5]];
    const box = sides.map(([dx, dy]) => [x + dx, y + dy, x + dx + width, y + dy + 11]).find(free);
    if (!box) return null;
    taken.push(box);
    return text(box[0], box[3] - 1, "start", `${id}`, "number");
  });
}

function tradeOff({ axes, samples, best }) {
  const upward = ticks(axes[1].limits, 5);
  const longest = (marks) => Math.max(...marks.map(({ label }) => label.length));
  const [left, right, top, bottom] = [10 + LETTER * longest(upward), WIDTH - 4, 4, 212];
  const across = ticks(axes[0].limits, longest(ticks(axes[0].limits)) > 5 ? 2 : 4, axes[0].title === "sample" ? 1 : 0);
  const spans = [spanOf(across), spanOf(upward)];
  const [x, y] = [scale(spans[0], left + 24, right - 24), scale(spans[1], bottom - 22, top + 22)];
  const beyond = (axis, i) => (axes[axis].values[i] > Math.max(spans[axis][1], axes[axis].limits[1])) - (axes[axis].values[i] < Math.min(spans[axis][0], axes[axis].limits[0]));
  const dots = samples.map((id, i) => ({
    id,
    best: i === best,
    off: [0, 1].filter((axis) => beyond(axis, i)).map((axis) => `${axes[axis].title} ${Number(axes[axis].values[i].toPrecision(6))}`),
    x: [left + 8, x(axes[0].values[i]), right - 8][beyond(0, i) + 1],
    y: [bottom - 8, y(axes[1].values[i]), top + 8][beyond(1, i) + 1],
  }));
  const [sideways, upright] = axes.map(({ title, better }) => (better === "free" ? title : `${title}, ${better} is better`));
  const drawn = image(bottom + 20, `${upright}, against ${sideways}. The best so far is sample ${samples[best]}. The ranking lists all values.`, [
    upward.flatMap(({ value, label }) => [path("grid", `M${left},${y(value)}H${right}`), text(left - 5, y(value) + 4, "end", label, "tick up")]),
    across.flatMap(({ value, label }) => [path("grid", `M${x(value)},${top}V${bottom}`), text(x(value), bottom + 15, "middle", label, "tick across")]),
    path("axis", `M${left},${top}V${bottom}H${right}`),
    dots.map((dot) => shape("circle", { class: dot.off.length ? "dot off" : "dot", cx: dot.x, cy: dot.y, r: 3.5 }, shape("title", {}, `Sample ${dot.id}`))),
    shape("circle", { class: "ring", cx: dots[best].x, cy: dots[best].y, r: 8 }),
    numbers([...dots].sort((a, b) => b.best - a.best || b.off.length - a.off.length || b.id - a.id)),
  ]);
  const off = dots.filter((dot) => dot.off.length).map((dot) => `sample ${dot.id}, at ${dot.off.join(" and ")}`);
  const built = figure(`↑ ${upright}`, drawn, element("p", { class: "sideways", dir: "auto" }, `${sideways} →`));
  return element("div", {}, built, note(off.length > 0 && `Off the scale, and drawn hollow at its edge: ${off.join("; ")}.`));
}

export function tradeOffs(plots) {
  return [element("div", { id: "plots" }, plots.map(tradeOff)), note("Each dot is a sample, with its number where there is room. The ringed one is the best so far.")];
}

// The parts of an option: its picture, sound, text and values.

import { element } from "./dom.js";
import { player } from "./sound.js";

const LONG_VALUE = 24; // characters, beyond which a value has a line of its own

export const summary = (option) => option.name ?? option.values.map(([name, value]) => `${name}\u00a0${value}`).join(", ");
export const hasBody = (option) => Boolean(option.image || option.audio || option.text);

export function values(rows) {
  const row = ([name, value, way, ahead]) =>
    element(
      "div",
      { class: value.length > LONG_VALUE ? "long" : null },
      element("dt", { dir: "auto" }, name, way && element("small", {}, way)),
      element("dd", { dir: "auto", class: ahead ? "ahead" : null }, value, ahead && element("small", {}, "better")),
    );
  return rows.length > 0 && element("dl", {}, rows.map(row));
}

export const prose = (text) => element("div", { class: "text", dir: "auto" }, text);

export function context(rows) {
  return rows.map(([title, text]) => element("div", { class: "context" }, element("p", { class: "quiet" }, title), prose(text)));
}

export function body(option, label) {
  const lost = (event) => event.target.replaceWith(element("p", { class: "warning" }, "This picture could not be shown. Reload the page."));
  return [
    option.image && element("img", { src: option.image, alt: label, draggable: "false", onerror: lost }),
    option.audio && player(option.audio, label),
    option.text && prose(option.text),
  ];
}

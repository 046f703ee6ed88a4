// Building the page. Everything from the study goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);
export const percent = (share) => (share > 0.995 ? "over 99%" : share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const signed = (value) => value.toFixed(2).replace("-0.00", "0.00").replace("-", "−");

function completed(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

// Children that are empty, false or 0 are left out.
export const element = (tag, attributes, ...children) => completed(document.createElement(tag), attributes, children);
export const shape = (tag, attributes, ...children) =>
  completed(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const unseen = (text) => element("span", { class: "unseen" }, text);
export const note = (text) => text && element("p", { class: "quiet" }, text);
export const section = (title, ...children) => element("section", {}, element("h2", {}, title), ...children);
export const disclosure = (id, title, ...children) => element("details", { id }, element("summary", {}, title), ...children);

// The second click of a double click does nothing.
export const once = (handler) => (event) => void (event.detail > 1 || handler());

// A button that changes the study, and so is locked unless the page is ready.
export const action = (id, handler, attributes, ...label) =>
  element("button", { id, type: "button", "data-action": true, onclick: once(handler), ...attributes }, ...label);

export function table(caption, titles, rows, attributes = {}) {
  const head = element("tr", {}, titles.filter(Boolean).map(([title, kind]) => element("th", { scope: "col", class: kind }, title)));
  return element("table", attributes, element("caption", { class: "unseen" }, caption), element("thead", {}, head), element("tbody", {}, rows));
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text; // or a screen reader would say it again
}

const drawn = new Map();

// Builds a part again only if its `data` changed. It keeps what is open, typed and in focus.
export function draw(id, data, build) {
  const [part, signature] = [byId(id), JSON.stringify(data)];
  if (drawn.get(id) === signature) return false;
  drawn.set(id, signature);
  const focused = part.contains(document.activeElement) && document.activeElement.id;
  const open = [...part.querySelectorAll("details[open]")].map((details) => details.id);
  const typed = [...part.querySelectorAll("input")].map((input) => [input.id, input.value]);
  part.replaceChildren(...[build()].flat(2).filter(Boolean));
  for (const own of open) byId(own)?.setAttribute("open", "");
  for (const [own, value] of typed) if (byId(own)) byId(own).value = value;
  if (focused) byId(focused)?.focus({ preventScroll: true });
  return true;
}

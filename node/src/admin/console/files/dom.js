// Builds the page from nodes. A string only ever becomes a text node, so none can be markup.

/** @typedef {Node | string} Content */

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement | HTMLSelectElement} */ (byId(id));

/**
 * @param {string} selector A tag and its classes, such as `td.figure`.
 * @param {Content[]} content
 */
export function element(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes);
  made.append(...content);
  return made;
}

/**
 * Sets an element's children, but keeps those that are unchanged, so that selected text stays
 * selected and a screen reader announces only changes.
 * @param {string} id
 * @param {Element[]} children
 */
export function updateChildren(id, children) {
  const parent = byId(id);
  const before = [...parent.children];
  children.forEach((child, index) => {
    if (!before[index]) parent.append(child);
    else if (!before[index].isEqualNode(child)) before[index].replaceWith(child);
  });
  before.slice(children.length).forEach((child) => child.remove());
}

/**
 * One entry of a `dl`.
 * @type {(name: string, ...content: Content[]) => HTMLElement}
 */
export const definition = (name, ...content) =>
  element("div", element("dt", name), element("dd", ...content));

/** @type {(value: ?number) => string} */
export const formatNumber = (value) => value?.toLocaleString("en") ?? "–";

/**
 * The local time, with the date unless it is today's.
 * @param {number} ms
 */
export function formatTime(ms) {
  const date = new Date(ms);
  const time = date.toLocaleTimeString("en-GB");
  if (date.toDateString() === new Date().toDateString()) return time;
  const day = date.toLocaleDateString("en-GB", { day: "numeric", month: "short", year: "numeric" });
  return `${day} ${time}`;
}

/** @type {(id: string, action: () => unknown) => void} */
export function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

/** @type {(label: string, action: () => unknown) => HTMLElement} */
export function button(label, action) {
  const made = element("button.quiet", label);
  made.addEventListener("click", action);
  return made;
}

/**
 * A table that a narrow screen shows as one block a row, with each cell under its heading.
 * @param {string[]} headings
 * @param {Content[][]} rows
 */
export function table(headings, rows) {
  /** @type {(content: Content, index: number) => HTMLElement} */
  function cell(content, index) {
    const made = element("td", content);
    made.dataset.heading = headings[index];
    return made;
  }
  const head = element("thead", element("tr", ...headings.map((text) => element("th", text))));
  return element("table.stacked", head, element("tbody", ...rows.map((row) => element("tr", ...row.map(cell)))));
}

// Builds elements from values. Text is only ever appended as text, so no id can become markup.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value !== null) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const figure = (number) => number.toLocaleString("en", { maximumFractionDigits: Math.abs(number) < 1 ? 2 : 1 });
export const ms = (value) => (value === null ? "–" : `${value.toFixed(value && Math.abs(value) < 1 ? 2 : 1)}\u00a0ms`);

const INVISIBLE = /(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]/gu;
const RIGHT_TO_LEFT = /[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;

function escaped(character) {
  const code = character.codePointAt(0).toString(16);
  return code.length > 4 ? `\\U${code.padStart(8, "0")}` : `\\u${code.padStart(4, "0")}`;
}

// Wraps an id in a Unicode isolate, so that right-to-left text in it cannot reorder its surroundings.
// Control characters are escaped, since one of them would end the isolate.
export function isolated(id) {
  const text = id.replace(INVISIBLE, escaped);
  return RIGHT_TO_LEFT.test(text) ? `\u2068${text}\u2069` : text;
}

// Isolates each word of a message from the daemon, since any may be an id. Punctuation stays outside.
export const prose = (text) => text.replace(/[^ ]*[^ :,;]/g, isolated);

// Updates only the children that differ, so that a refresh keeps the selection, scrolling and focus.
export function show(parent, children) {
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  patch(parent, present(children));
  if (!focused || focused.isConnected) return;
  const same = [...parent.querySelectorAll("a, button")].find((other) => purposeOf(other) === purposeOf(focused));
  (same ?? parent.closest("[tabindex]"))?.focus({ preventScroll: true });
}

const purposeOf = (control) => control.getAttribute("href") ?? control.dataset.do ?? control.dataset.pick;

function patch(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((child, index) => {
    const was = old[index];
    if (!was) parent.append(child);
    else if (typeof child === "string") was.nodeValue === child || was.replaceWith(child);
    else if (was.isEqualNode(child)) return;
    else if (was.cloneNode().isEqualNode(child.cloneNode())) patch(was, [...child.childNodes]);
    else was.replaceWith(child);
  });
  old.slice(children.length).forEach((child) => child.remove());
}

// Handles clicks: an element with data-do="turn 1" calls actions.turn("1").
export function onAction(parent, actions) {
  parent.addEventListener("click", ({ target }) => {
    const control = target.closest("[data-do]");
    if (!control || control.ariaDisabled === "true") return;
    const [name, ...words] = control.dataset.do.split(" ");
    actions[name](...words);
  });
}

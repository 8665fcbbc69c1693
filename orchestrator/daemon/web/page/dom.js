// Builds elements from values. Text is only ever appended as text, so no id can become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child !== null && child !== false));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const ms = (value) => (value === null ? "–" : `${value.toFixed(1)} ms`);

const INVISIBLE = /(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]/gu;
const RIGHT_TO_LEFT = /[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;

function escaped(character) {
  const code = character.codePointAt(0).toString(16);
  return code.length > 4 ? `\\U${code.padStart(8, "0")}` : `\\u${code.padStart(4, "0")}`;
}

// An id that cannot reorder the text around it. Controls are escaped, since one of them ends an isolate.
export function isolated(id) {
  const text = id.replace(INVISIBLE, escaped);
  return RIGHT_TO_LEFT.test(text) ? `\u2068${text}\u2069` : text;
}

// For a sentence from the daemon, in which any word may be an id. Its punctuation stays outside.
export const prose = (text) => text.replace(/[^ ]*[^ :,;]/g, isolated);

// Leaves unchanged content alone, so that a refresh takes no focus, selection or tooltip away.
export function show(parent, children) {
  const old = [...parent.children];
  children.forEach((child, index) => {
    if (!old[index]) parent.append(child);
    else if (!old[index].isEqualNode(child)) old[index].replaceWith(child);
  });
  old.slice(children.length).forEach((child) => child.remove());
}

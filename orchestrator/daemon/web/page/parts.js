// Pieces that several panels use.

import { addressOf } from "./address.js";
import { count, figure, html, isolated, ms, prose } from "./dom.js";

const FIRST_DATE = 1e9; // A smaller time counts from the start of a trace, and is no date.

export const muted = (...text) => html("span", { class: "muted" }, text);
export const marked = (state, text = state) => html("span", { class: `state ${state}` }, text);
export const linkTo = (subject, text = nameOf(subject)) => html("a", { href: addressOf(subject) }, text);
export const problem = (text) => html("p", { class: "note" }, prose(text));

export function nameOf({ chain, node, source, target, directed }) {
  return chain || node ? isolated(chain || node) : `${isolated(source)} ${directed ? "→" : "–"} ${isolated(target)}`;
}

// A disabled button stays focusable, so that paging to the last page does not lose the focus.
export const button = (action, text, { enabled = true, pressed = null, kind = "button" } = {}) =>
  html("button", { type: "button", class: kind, "data-do": action, "aria-disabled": enabled ? null : true, "aria-pressed": pressed }, text);

export const tab = (action, text, number, pressed) => button(action, [text, " ", muted(count(number))], { pressed, kind: "tab" });

export function pager(page, total, size) {
  const pages = Math.ceil(total / size);
  return pages > 1 ? [
    muted(`page ${count(page)} of ${count(pages)}`),
    button("turn -1", "Previous", { enabled: page > 1 }),
    button("turn 1", "Next", { enabled: page < pages }),
  ] : [];
}

export function share(part, whole, kind = "") {
  const element = html("span", { class: kind });
  element.style.width = `${Math.min((100 * part) / (whole || 1), 100).toFixed(1)}%`;
  return element;
}

export const stateOf = (link) => (!link.up ? "down" : link.draining ? "draining" : link.drained ? "drained" : "up");
export const meter = (part, whole) => html("span", { class: "meter" }, share(part, whole));
export const coresOf = (node) => (node.cores ? outOf(node.cores - node.free_cores, node.cores) : "–");
export const loadOf = (link, mbps = link.reserved_mbps) =>
  `${link.bandwidth_mbps === null ? figure(mbps) : outOf(mbps, link.bandwidth_mbps)}\u00a0Mbit/s`;

// "1.96 of 2", with as many decimals as it takes to show that the two differ.
export function outOf(used, most) {
  const shown = (number, digits) => number.toLocaleString("en", { maximumFractionDigits: digits });
  const digits = [used < 1 ? 2 : 1, 2, 3, 4, 6, 9].find((each) => (Number(used.toFixed(each)) - most) * (used - most) > 0) ?? 9;
  return `${shown(used, digits)} of ${shown(most, 9)}`;
}

// What the readings say of a chain. A stranded one has no verdict.
export function measured({ measured: verdict, measured_latency_ms: latency, measured_loss: loss, reading_age_seconds: age }) {
  if (!verdict || verdict === "unmeasured") return muted(verdict ?? "–");
  return [marked(verdict), latency !== null && ` ${ms(latency)}`, " ", muted(`${figure(100 * loss)}%\u00a0loss, ${Math.round(age)}\u00a0s\u00a0ago`)];
}

export function plain(value) {
  if (Array.isArray(value)) return value.map(plain).join(" | ");
  if (typeof value !== "object") return isolated(String(value));
  return Object.entries(value).map(([key, each]) => `${isolated(key)}=${plain(each)}`).join(", ");
}

export function facts(rows) {
  const given = rows.filter(([, value]) => value);
  return given.length > 0 && html("dl", {}, given.map(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]));
}

function when(seconds) {
  if (seconds === null || seconds < FIRST_DATE) return muted(seconds === null ? "–" : `at ${figure(seconds)} s`);
  const date = new Date(1000 * seconds), isToday = date.toDateString() === new Date().toDateString();
  const day = isToday ? "" : `${date.toLocaleDateString("en", { month: "short", day: "numeric" })} `;
  return html("time", { class: "muted", datetime: date.toISOString(), title: date.toString() }, day + date.toLocaleTimeString("en-GB"));
}

// An entry of the journal. Its event links to its subject, unless that subject is already shown.
export function entry(tag, { seq, time, status, change, event, result, about, unserved, by, comment, dry_run: isDry }, inView = null) {
  // A fault is always accepted, so its entry leads with the harm that it has done.
  const harm = Object.entries(unserved ?? {}).map(([state, number]) => `${count(number)} ${state}`).join(", ");
  const verdict = isDry ? marked("muted", `would be ${status}`) : harm ? marked(unserved.stranded ? "stranded" : "degraded", harm) : marked(change ?? status);
  const leads = about && addressOf(about) !== addressOf(inView);
  return html(tag, { class: "entry" },
    html("span", {}, verdict, when(time), muted(`#${seq}`)),
    html("span", {}, leads ? linkTo(about, prose(event)) : prose(event), result && muted(` · ${prose(result)}`)),
    (by || comment) && html("div", { class: "muted" }, by && `by ${isolated(by)}`, by && comment && ": ", comment && html("q", {}, prose(comment))));
}

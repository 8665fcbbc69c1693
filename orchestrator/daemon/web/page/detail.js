// The detail panel for the picked chain, node or link. Its present state is polled. Its history and
// its trials are asked for again after each decision, with rests between, since trials make events wait.

import { addressOf, pick } from "./address.js";
import { ask, get, hasExpired } from "./api.js";
import { chainAvailability } from "./availability.js";
import { aboutChain } from "./chain.js";
import { byId, html, onAction, show } from "./dom.js";
import { button, entry, muted, nameOf, problem } from "./parts.js";
import { aboutLink, aboutNode, CHAINS_PER_PAGE } from "./place.js";

const ENTRIES = 8, MOST_ENTRIES = 200;
const REST = 10; // times as long as the last answers took

let open = null;

const queryOf = ({ chain, ...place }) => (chain ? { id: chain } : place);

// Returns whether the subject differs from the one that was open.
export function openDetail(subject) {
  if (addressOf(subject) === addressOf(open?.subject)) return false;
  open = subject && { subject, shownList: "node", page: 1, unfolded: new Set() };
  document.title = subject ? `${nameOf(subject)} · sfcd` : "sfcd";
  draw();
  byId("detail").scrollTop = 0;
  return true;
}

export async function loadDetail() {
  if (!open) return null;
  const panel = open, { chain, node } = panel.subject;
  if (chain) return { panel, now: await get("chain", { id: chain, brief: 1 }) };
  const list = (query, isShown) => get("chains", { ...query, cached: 1, limit: isShown ? CHAINS_PER_PAGE : 0, offset: (panel.page - 1) * CHAINS_PER_PAGE });
  const [now, on, through] = await Promise.all(node
    ? [get("node", { id: node }), list({ node }, panel.shownList === "node"), list({ through: node }, panel.shownList === "through")]
    : [get("link", panel.subject), list(panel.subject, true)]);
  return { panel, now, chainLists: { node: on, through } };
}

export function drawDetail({ panel, now, chainLists }, seq) {
  if (panel !== open) return;
  const shape = JSON.stringify([now.state, now.seq, now.paths, now.users, now.vnfs, now.max_latency_ms, now.match, now.priority, now.tenant, now.breaking_rules, now.drained, now.up, now.cores, panel.subject.source && now.latency_ms]);
  const hasChanged = shape !== panel.shape, isOutdated = seq !== panel.seq || [panel.cause, panel.past, panel.remedies].some(hasExpired);
  Object.assign(panel, { now, chainLists, shape });
  if (hasChanged) panel.cause = panel.remedies = undefined;
  if (hasExpired(panel.failure)) panel.failure = undefined;
  if (hasChanged || (isOutdated && performance.now() > panel.restsUntil)) investigate(panel, seq);
  draw();
}

async function fill(panel, key, route, query) {
  const request = (panel.requests ??= {})[key] = ask(route, query), answer = await request;
  if (panel.requests[key] !== request) return;
  panel[key] = answer;
  if (panel === open) draw();
}

async function investigate(panel, seq = panel.seq) {
  const { subject, now } = panel, query = queryOf(subject), started = performance.now();
  Object.assign(panel, { seq, restsUntil: Infinity });
  await Promise.all([
    now.vnfs && fill(panel, "cause", "chain", query),
    (subject.chain || !now.error) && fill(panel, "past", "history", { ...query, limit: Math.min(Math.max(panel.past?.entries?.length ?? 0, ENTRIES), MOST_ENTRIES) }),
  ]);
  if (!now.vnfs && (panel.past?.state ? panel.past : now).reason) await fill(panel, "remedies", "remedies", query);
  panel.restsUntil = performance.now() + REST * (performance.now() - started);
}

function draw() {
  const element = byId("detail");
  element.hidden = !open;
  if (!open) return show(element, []);
  const { subject, now } = open, kind = subject.chain ? "Chain" : subject.node ? "Node" : "Link";
  const about = { Chain: aboutChain, Node: aboutNode, Link: aboutLink }[kind];
  show(element, [
    html("div", { class: "heading" }, muted(kind), navigator.clipboard && button("copy", open.isCopied ? "Copied" : "Copy address"),
      html("button", { type: "button", class: "button", id: "close", "data-do": "close" }, "Close")),
    html("h2", {}, html("strong", {}, nameOf({ ...subject, directed: now?.directed }))),
    html("div", {}, !now ? muted("Asking…") : now.error && !subject.chain ? problem(now.error) : about(open)),
    html("div", { id: "availability" }, now?.vnfs && availability(subject.chain)),
    open.past && html("div", { id: "past" }, history(open)),
  ]);
}

function availability(chain) {
  const share = chainAvailability(chain);
  return share && [html("h3", {}, "Availability"), html("p", {}, html("b", {}, share), muted(" of its time in the last 30 days, by the model"))];
}

function history({ subject, past: { entries, older, kept_from, error } }) {
  if (error) return [html("h3", {}, "History"), problem(error)];
  if (!entries.length && kept_from === 1) return [];
  return [
    html("h3", {}, "History"),
    entries.map((each) => entry("div", each, subject)),
    older ? button("older", "Older") : kept_from > 1 && html("p", { class: "muted" }, `The journal is whole from #${kept_from} on.`),
  ];
}

function relist(keys) {
  Object.assign(open, keys);
  dispatchEvent(new Event("hashchange"));
}

onAction(byId("detail"), {
  close: () => pick(null),
  async copy() {
    const panel = open;
    await navigator.clipboard.writeText(new URL(addressOf(panel.subject), location));
    panel.isCopied = true;
    draw();
  },
  unfold(part) {
    open.unfolded.add(part);
    draw();
  },
  shownList: (shownList) => relist({ shownList, page: 1 }),
  turn: (step) => relist({ page: open.page + Number(step) }),
  again() {
    open.cause = open.remedies = undefined;
    investigate(open);
    draw();
  },
  fail() {
    open.failure = { isPending: true };
    fill(open, "failure", "failure", open.subject);
    draw();
  },
  async older() {
    const panel = open, { past } = panel;
    const page = await ask("history", { ...queryOf(panel.subject), before: past.older });
    if (panel.past === past) panel.past = { ...past, ...page, entries: [...past.entries, ...(page.entries ?? [])] };
    draw();
  },
});

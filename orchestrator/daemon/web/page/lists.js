// The tables of chains, nodes and links. The daemon searches the chains, and the page the rest.

import { address, addressOf, amend, pick, subjectIn } from "./address.js";
import { byId, count, figure, html, isolated, ms, onAction, show } from "./dom.js";
import { button, coresOf, linkTo, loadOf, marked, meter, muted, nameOf, pager, plain, tab } from "./parts.js";

const PAGE = 100;

const stateOf = (link) => (link.up ? "up" : "down");
const ends = (from, arrow, to) => [html("span", { class: "end" }, isolated(from)), " ", html("span", { class: "end" }, `${arrow}\u00a0${isolated(to)}`)];
const unless = (usual, state) => (state === usual ? muted(state) : marked(state));

export const marksOf = (chain) =>
  [chain.state !== "placed" && chain.state, chain.installation, chain.outdated && "outdated"].filter(Boolean).map((mark) => [" ", marked(mark)]);

// The first column is the button that picks the row. A column with `by` can be sorted, largest first.
// A column with `used` is shown only if some row has a value for it.
const LISTS = {
  chains: {
    subject: ({ chain }) => ({ chain }),
    columns: [
      { title: "chain", cell: nameOf, beside: marksOf },
      { title: "service", kind: "short", cell: (chain) => isolated(chain.service) },
      { title: "from, to", kind: "wide", cell: (chain) => ends(chain.source, "→", chain.target) },
      { title: "latency", kind: "number", cell: (chain) => ms(chain.latency_ms) },
      { title: "slack", kind: "number", cell: (chain) => ms(chain.slack_ms) },
    ],
  },
  nodes: {
    subject: ({ node }) => ({ node }),
    words: (node) => [node.node, node.state, node.active ? "active" : "idle", node.awake ? "awake" : "asleep", ...Object.keys(node.instances), ...Object.entries(node.labels ?? {}).flatMap((pair) => [pair.join("="), pair[1]])],
    urgency: (node) => (node.state === "up" ? node.chains : Infinity),
    columns: [
      { title: "node", cell: nameOf },
      { title: "state", kind: "short", cell: (node) => unless("up", node.state) },
      { title: "labels", kind: "wide", used: (node) => node.labels, cell: (node) => plain(node.labels ?? {}) },
      { title: "cores", kind: "number", by: (node) => (node.cores ? 1 - node.free_cores / node.cores : -1), cell: (node) => [coresOf(node), meter(node.cores - node.free_cores, node.cores)] },
      { title: "chains", kind: "number", by: (node) => node.chains, cell: (node) => count(node.chains) },
      { title: "power", kind: "number wide", used: (node) => "watts" in node, by: (node) => node.watts, cell: (node) => `${figure(node.watts)} W` },
    ],
  },
  links: {
    subject: ({ source, target }) => ({ source, target }),
    words: (link) => [link.source, link.target, stateOf(link)],
    urgency: (link) => (link.up ? link.reserved_mbps : Infinity),
    columns: [
      { title: "link", cell: (link) => ends(link.source, link.directed ? "→" : "–", link.target) },
      { title: "state", kind: "short", cell: (link) => unless("up", stateOf(link)) },
      { title: "latency", kind: "number", by: (link) => link.latency_ms, cell: (link) => ms(link.latency_ms) },
      { title: "reserved", kind: "number", by: (link) => link.reserved_mbps, cell: (link) => loadOf(link) },
      { title: "full", kind: "number wide", used: (link) => link.bandwidth_mbps, by: (link) => link.reserved_mbps / (link.bandwidth_mbps || Infinity), cell: (link) => (link.bandwidth_mbps ? `${Math.round((100 * link.reserved_mbps) / link.bandwidth_mbps)}%` : "–") },
    ],
  },
};

function chosen() {
  const { list, q = "", sort, page } = address();
  return { list: Object.hasOwn(LISTS, list) ? list : "chains", q, sort, page: /^[1-9]\d{0,8}$/.test(page) ? Number(page) : 1 };
}

export function chainQuery() {
  const { list, q, page } = chosen();
  return { q, cached: 1, limit: PAGE, offset: list === "chains" ? (page - 1) * PAGE : 0 };
}

// Ranks matches of whole words before matches of parts of words, as the daemon does for chains.
function search(rows, { words, urgency, columns }, q, sort) {
  const wanted = q.toLowerCase().split(/\s+/).filter(Boolean), by = columns.find(({ title }) => title === sort)?.by ?? urgency;
  const ranked = rows.map((row) => {
    const text = wanted.length ? ` ${words(row).join(" ").toLowerCase()} ` : "";
    return { row, size: by(row), rank: wanted.every((word) => text.includes(word)) + wanted.every((word) => text.includes(` ${word} `)) };
  });
  return ranked.filter(({ rank }) => rank).sort((a, b) => b.rank - a.rank || b.size - a.size || 0).map(({ row }) => row);
}

let searched = {};
let first = null; // the subject that Enter picks

export function drawLists(chains, network) {
  const { list, q, sort, page } = chosen(), { subject, columns: all } = LISTS[list];
  if (searched.network !== network || searched.q !== q || searched.sort !== sort) {
    searched = { network, q, sort, nodes: search(network.nodes, LISTS.nodes, q, sort), links: search(network.links, LISTS.links, q, sort) };
  }
  const totals = { chains: chains.total ?? 0, nodes: searched.nodes.length, links: searched.links.length }, total = totals[list];
  const rows = list === "chains" ? chains.chains ?? [] : searched[list].slice((page - 1) * PAGE, page * PAGE);
  if (page > 1 && !rows.length) return amend({ page: Math.ceil(total / PAGE) });
  const columns = all.filter(({ used }) => !used || network[list].some(used)), picked = addressOf(subjectIn(address()));
  first = rows.length ? subject(rows[0]) : null;

  show(byId("lists"), Object.keys(LISTS).map((name) => tab(`list ${name}`, name[0].toUpperCase() + name.slice(1), totals[name], name === list)));
  show(byId("pages"), pager(page, total, PAGE));
  show(byId("columns"), [html("tr", {}, columns.map(({ title, kind = null, by }) =>
    html("th", { class: kind, scope: "col", "aria-sort": by && title === sort ? "descending" : null }, by ? button(`sort ${title}`, title, { kind: "sort" }) : title)))]);
  show(byId("chain-rows"), rows.map((row) => {
    const target = addressOf(subject(row)), [{ cell, beside }, ...rest] = columns;
    return html("tr", { "data-pick": target, "data-chain": row.chain ?? null, class: target === picked ? "picked" : null },
      html("td", {}, html("button", { type: "button", "data-pick": target }, cell(row)), beside?.(row)),
      rest.map(({ kind, cell }) => html("td", { class: kind }, cell(row))));
  }));
  const order = q ? "exact matches first" : list === "chains" ? "least slack first" : columns.some(({ title, by }) => by && title === sort) ? `by ${sort}` : "those in trouble first, then the busiest";
  const isGone = list === "chains" && q.trim() && first?.chain !== q.trim();
  show(byId("chain-count"), [
    total ? `${count(rows.length)} of ${count(total)} shown, ${order}.` : q ? `No ${list === "chains" ? "live chain" : list.slice(0, -1)} matches.` : `No ${list} yet.`,
    isGone && [" ", linkTo({ chain: q.trim() }, "Look for it among refused and departed chains")],
  ]);
}

// Picks the node with exactly the searched name, or else the first row, or else a past chain of that id.
export function pickFirst() {
  const name = chosen().q.trim(), node = searched.nodes?.find((each) => each.node === name);
  const subject = node && first?.chain !== name ? { node: name } : first ?? (name && { chain: name });
  if (subject) pick(subject);
}

function turnTo(keys) {
  amend({ page: null, ...keys });
  byId("listing").scrollTop = 0;
}

onAction(byId("chains"), {
  list: (list) => turnTo({ list, sort: null }),
  sort: (sort) => turnTo({ sort: sort === chosen().sort ? null : sort }),
  turn: (step) => turnTo({ page: chosen().page + Number(step) }),
});

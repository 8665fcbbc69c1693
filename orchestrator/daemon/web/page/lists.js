// The tables of chains, nodes, links and tenants. The daemon searches the chains, and the page the rest.

import { address, addressOf, amend, pick, pickAt, subjectIn } from "./address.js";
import { ask } from "./api.js";
import { tenantAvailability } from "./availability.js";
import { byId, count, figure, html, isolated, ms, onAction, show } from "./dom.js";
import { button, coresOf, linkTo, loadOf, marked, measured, meter, muted, nameOf, outOf, pager, plain, stateOf, tab } from "./parts.js";

const PAGE = 100;
const LONGEST_ID = 64; // A longer one loses its middle in the table. The panel has all of it.

const shortened = (id, letters = [...id]) => (letters.length > LONGEST_ID ? [...letters.slice(0, LONGEST_ID / 2), "…", ...letters.slice(1 - LONGEST_ID / 2)].join("") : id);
const ofQuota = (used, most) => (most === null ? figure(used) : [outOf(used, most), meter(used, most)]);
const ends = (from, arrow, to) => [html("span", { class: "end" }, isolated(shortened(from))), " ", html("span", { class: "end" }, `${arrow}\u00a0${isolated(shortened(to))}`)];
const unless = (usual, state) => (state === usual ? muted(state) : marked(state));

export const marksOf = (chain) =>
  [chain.state !== "placed" && chain.state, chain.installation, ["late", "lossy"].includes(chain.measured) && chain.measured, chain.outdated && "outdated", chain.breaking_rules && "breaking_rules"]
    .filter(Boolean).map((mark) => [" ", marked(mark, mark.replace("_", " "))]);

const PLACE_MARKS = { server_only: "server failed", spare: "spare", booting: "booting", in_headroom: "in headroom" };
const flagsOf = (place) => Object.keys(PLACE_MARKS).filter((key) => place[key]);
export const marksOfPlace = (place) => flagsOf(place).map((key) => [" · ", marked(key, PLACE_MARKS[key])]);

// The first column is the button that picks the row. A column with `by` can be sorted, largest first.
// A column with `used` is shown only if some row has a value for it.
const LISTS = {
  chains: {
    subject: ({ chain }) => ({ chain }),
    columns: [
      { title: "chain", cell: (chain) => isolated(shortened(chain.chain)), beside: marksOf },
      { title: "service", kind: "short", cell: (chain) => isolated(chain.service) },
      { title: "tenant", kind: "short wide", used: (chain) => chain.tenant, cell: (chain) => isolated(shortened(chain.tenant ?? "–")) },
      { title: "from, to", kind: "wide", cell: (chain) => ends(chain.source, "→", chain.target) },
      { title: "latency", kind: "number", cell: (chain) => ms(chain.latency_ms) },
      { title: "measured", kind: "number wide", cell: measured },
      { title: "slack", kind: "number", cell: (chain) => ms(chain.slack_ms) },
    ],
  },
  nodes: {
    subject: ({ node }) => ({ node }),
    words: (node) => [node.node, node.state, ...flagsOf(node), node.active ? "active" : "idle", node.awake ? "awake" : "asleep", node.transit === false ? "no_transit" : "", ...Object.keys(node.functions ?? {}), ...Object.keys(node.instances), ...Object.entries(node.labels ?? {}).flatMap((pair) => [pair.join("="), pair[1]])],
    urgency: (node) => (node.state === "up" ? node.chains : Infinity),
    columns: [
      { title: "node", cell: (node) => isolated(shortened(node.node)), beside: marksOfPlace },
      { title: "state", kind: "short", cell: (node) => unless("up", node.state) },
      { title: "labels", kind: "wide", used: (node) => node.labels, cell: (node) => plain(node.labels ?? {}) },
      { title: "cores", kind: "number", by: (node) => (node.cores ? 1 - node.free_cores / node.cores : -1), cell: (node) => [coresOf(node), meter(node.cores - node.free_cores, node.cores)] },
      { title: "chains", kind: "number", by: (node) => node.chains, cell: (node) => count(node.chains) },
      { title: "power", kind: "number wide", used: (node) => "watts" in node, by: (node) => node.watts, cell: (node) => `${figure(node.watts)} W` },
    ],
  },
  links: {
    subject: ({ source, target }) => ({ source, target }),
    words: (link) => [link.source, link.target, stateOf(link), ...flagsOf(link)],
    urgency: (link) => (stateOf(link) === "up" ? link.reserved_mbps : Infinity),
    columns: [
      { title: "link", cell: (link) => ends(link.source, link.directed ? "→" : "–", link.target), beside: marksOfPlace },
      { title: "state", kind: "short", cell: (link) => unless("up", stateOf(link)) },
      { title: "latency", kind: "number", by: (link) => link.latency_ms, cell: (link) => ms(link.latency_ms) },
      { title: "reserved", kind: "number", by: (link) => link.reserved_mbps, cell: (link) => loadOf(link) },
      { title: "full", kind: "number wide", used: (link) => link.bandwidth_mbps, by: (link) => link.reserved_mbps / (link.bandwidth_mbps || Infinity), cell: (link) => (link.bandwidth_mbps ? `${Math.floor((100 * link.reserved_mbps) / link.bandwidth_mbps + 1e-9)}%` : "–") },
    ],
  },
  tenants: {
    subject: ({ tenant }) => ({ tenant }),
    words: (row) => [row.tenant],
    urgency: (row) => row.cores,
    columns: [
      { title: "tenant", cell: (row) => isolated(shortened(row.tenant)) },
      { title: "chains", kind: "number", by: (row) => row.chains, cell: (row) => ofQuota(row.chains, row.max_chains) },
      { title: "cores", kind: "number", by: (row) => row.cores, cell: (row) => ofQuota(row.cores, row.max_cores) },
      { title: "available, 30 days", kind: "number", cell: (row) => tenantAvailability(row.tenant) ?? "–" },
    ],
  },
};

function chosen() {
  const { list, q = "", tenant, sort, page } = address();
  return { list: Object.hasOwn(LISTS, list) ? list : "chains", q, tenant, sort, page: /^[1-9]\d{0,8}$/.test(page) ? Number(page) : 1 };
}

export function chainQuery() {
  const { list, q, tenant, page } = chosen();
  return { q, ...(tenant && { tenant }), cached: 1, limit: PAGE, offset: list === "chains" ? (page - 1) * PAGE : 0 };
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

export function drawLists(chains, network, tenants) {
  const { list, q, tenant, sort, page } = chosen(), { subject, columns: all } = LISTS[list];
  if (searched.network !== network || searched.q !== q || searched.sort !== sort) {
    searched = { network, q, sort, nodes: search(network.nodes, LISTS.nodes, q, sort), links: search(network.links, LISTS.links, q, sort) };
  }
  searched.tenants = search(tenants, LISTS.tenants, q, sort);
  const totals = { chains: chains.total ?? 0, nodes: searched.nodes.length, links: searched.links.length, tenants: searched.tenants.length }, total = totals[list];
  const rows = list === "chains" ? chains.chains ?? [] : searched[list].slice((page - 1) * PAGE, page * PAGE);
  if (page > 1 && !rows.length) return amend({ page: Math.ceil(total / PAGE) });
  const columns = all.filter(({ used }) => !used || (network[list] ?? rows).some(used)), picked = addressOf(subjectIn(address()));
  first = rows.length ? subject(rows[0]) : null;

  show(byId("lists"), Object.keys(LISTS).filter((name) => name !== "tenants" || tenants.length || name === list).map((name) => tab(`list ${name}`, name[0].toUpperCase() + name.slice(1), totals[name], name === list)));
  show(byId("pages"), pager(page, total, PAGE));
  show(byId("columns"), [html("tr", {}, columns.map(({ title, kind = null, by }) =>
    html("th", { class: kind, scope: "col", "aria-sort": by && title === sort ? "descending" : null }, by ? button(`sort ${title}`, title, { kind: "sort" }) : title)))]);
  show(byId("chain-rows"), rows.map((row) => {
    const target = addressOf(subject(row)), [{ cell, beside }, ...rest] = columns;
    return html("tr", { "data-pick": target, "data-chain": row.chain ?? null, class: target === picked ? "picked" : null },
      html("td", {}, html("button", { type: "button", "data-pick": target, title: row.chain?.length > LONGEST_ID ? row.chain : null }, cell(row)), beside?.(row)),
      rest.map(({ kind, cell }) => html("td", { class: kind }, cell(row))));
  }));
  const order = q ? "exact matches first" : list === "chains" ? "least slack first" : columns.some(({ title, by }) => by && title === sort) ? `by ${sort}` : list === "tenants" ? "the largest first" : "those in trouble first, then the busiest";
  const isGone = list === "chains" && q.trim() && first?.chain !== q.trim();
  show(byId("chain-count"), [
    total ? `${count(rows.length)} of ${count(total)} shown, ${order}.` : q ? `No ${list === "chains" ? "live chain" : list.slice(0, -1)} matches.` : `No ${list} yet.`,
    tenant && list === "chains" && [` Only those of tenant ${isolated(tenant)}. `, button("everyone", "Show all", { kind: "more" })],
    isGone && [" ", linkTo({ chain: q.trim() }, "Look for it among refused and departed chains")],
  ]);
}

// Picks the chain or node with exactly the searched name, even a departed chain, or else the first row.
export async function pickFirst() {
  const name = chosen().q.trim(), row = first;
  if (row && row.chain === name) return pick(row);
  if (searched.nodes.some((each) => each.node === name)) return pick({ node: name });
  const isKnown = name && (await ask("history", { id: name, limit: 1 })).state;
  // Whoever types c5 does not mean c57.
  const [, ...rests] = (row?.chain ?? row?.node ?? "").toLowerCase().split(name.toLowerCase());
  const hasOtherNumber = /\d$/.test(name) && rests.length > 0 && rests.every((rest) => /^\d/.test(rest));
  const subject = row && !isKnown && !hasOtherNumber ? row : name && { chain: name };
  if (subject && name === chosen().q.trim()) pickAt(addressOf(subject));
}

function turnTo(keys) {
  amend({ page: null, ...keys });
  byId("listing").scrollTop = 0;
}

onAction(byId("chains"), {
  list: (list) => turnTo({ list, sort: null }),
  everyone: () => turnTo({ tenant: null }),
  sort: (sort) => turnTo({ sort: sort === chosen().sort ? null : sort }),
  turn: (step) => turnTo({ page: chosen().page + Number(step) }),
});

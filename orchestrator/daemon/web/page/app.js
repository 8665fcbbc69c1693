// Polls the daemon and draws what it says. Addresses are relative, so a proxy may add a prefix.

import { byId, isolated, prose } from "./dom.js";
import { drawHistory } from "./history.js";
import { drawMap } from "./map.js";
import { drawChains, drawDecisions, drawDetail, drawTiles } from "./panels.js";

const POLL_MS = 1000;
const PATIENCE_MS = 4000;

let picked = null;
let newest = 0; // An answer that a later request has overtaken is dropped.
let timer;
let lastHeard = null;

async function get(route, query = {}) {
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok && response.status !== 404) throw new Error(response.statusText);
  return response.json();
}

function showConnection(kind, text) {
  document.body.className = kind;
  byId("connection").textContent = text;
}

async function load(q) {
  const status = await get("status", { cached: 1 });
  if (!status.nodes) return [status];
  const chain = picked === null ? null : get("chain", { id: picked });
  return Promise.all([status, get("network"), get("recent"), get("chains", { q, cached: 1 }), chain]);
}

function draw([status, network, recent, chains, chain], isSearch) {
  lastHeard = new Date();
  showConnection(status.ready ? "" : "unready", status.ready ? "Live" : `Not taking events: ${prose(status.problem)}`);
  document.querySelector("main").hidden = !network;
  if (!network) return;
  byId("subtitle").textContent = `${isolated(status.topology)} · ${status.policy}`;
  drawTiles(status);
  drawDetail(picked, chain);
  drawChains(chains, picked, isSearch);
  drawMap(network, chain);
  drawHistory(recent.history, recent.time);
  drawDecisions(recent.decisions);
}

async function refresh() {
  clearTimeout(timer);
  const request = ++newest, q = byId("search").value;
  const answers = document.hidden && lastHeard ? [] : await load(q).catch(() => null);
  if (request !== newest) return;
  timer = setTimeout(refresh, POLL_MS);
  if (answers?.length) draw(answers, q !== "");
  else if (!answers) showConnection("lost", `Lost the daemon${lastHeard ? ` at ${lastHeard.toLocaleTimeString()}` : ""}; trying again`);
}

function refreshSoon() {
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
}

byId("chains").addEventListener("click", ({ target }) => {
  const name = target.closest("tr")?.dataset.chain;
  if (name === undefined && target.id !== "close") return;
  picked = name === undefined || name === picked ? null : name;
  refresh();
});
byId("search").addEventListener("input", refreshSoon);
addEventListener("resize", refreshSoon);
refresh();

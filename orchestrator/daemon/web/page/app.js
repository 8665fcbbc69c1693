// The page's entry point. It polls the daemon, and draws the view that the URL's fragment names.

import { address, amend, pick, pickAt, subjectIn } from "./address.js";
import { get, noteRecovery } from "./api.js";
import { drawDecisions } from "./decisions.js";
import { drawDetail, loadDetail, openDetail } from "./detail.js";
import { byId, prose } from "./dom.js";
import { drawHistory } from "./history.js";
import { chainQuery, drawLists, pickFirst } from "./lists.js";
import { drawMap, expectSubject } from "./map.js";
import { drawTiles } from "./tiles.js";

const POLL_MS = 1000, SLOWEST_POLL_MS = 3000;
const OVERDUE_MS = 1500, OLD_MS = 3500; // The data is called old once a poll is overdue and the data has this age.
const TYPING_MS = 200;

let newest = 0; // the number of the latest refresh; answers to earlier ones are dropped
let timer, typing;
let lastHeard = null;
let askingSince = null; // when the first poll since the last answer began; a click starts another poll
let hasPressedEnter = false;
let known = null; // the network as last fetched
let cameFrom = null; // the element that gets the focus back when the panel closes

function showConnection(kind, text) {
  document.body.className = kind;
  if (byId("connection").textContent !== text) byId("connection").textContent = text;
}

function watchAge() {
  if (askingSince === null || Date.now() - askingSince < OVERDUE_MS || Date.now() - lastHeard < OLD_MS || document.body.className === "lost") return;
  showConnection("lost old", lastHeard ? `This data is old: no answer since ${lastHeard.toLocaleTimeString()}` : "No answer yet");
}

async function networkAt({ seq, awake_nodes, booting }) {
  // A node falls asleep without a decision, and a boot ends without one.
  const number = (key) => known.nodes.filter((node) => node[key]).length;
  if (known?.seq !== seq || number("awake") !== awake_nodes || number("booting") !== booting.length) known = await get("network", { cached: 1 });
  return known;
}

// Milliseconds until the next poll. It grows with the daemon's size, up to 3,000 nodes or 60,000 chains.
function pause({ nodes = {}, chains = {} } = {}) {
  const size = Math.max(...Object.values(nodes), ...Object.values(chains).map((count) => count / 20));
  return Math.min(Math.max(size, POLL_MS), SLOWEST_POLL_MS);
}

async function load() {
  const status = await get("status", { cached: 1 });
  if (!status.nodes) return [status];
  return Promise.all([status, networkAt(status), get("recent"), get("chains", chainQuery()), loadDetail(), get("tenants")]);
}

function draw([status, network, recent, chains, detail, tenants]) {
  [lastHeard, askingSince] = [new Date(), null];
  if (document.body.className) noteRecovery();
  showConnection(status.ready ? "" : "unready", status.ready ? "Live" : `Not taking events: ${prose(status.problem)}`);
  document.querySelector("main").hidden = !network;
  if (!network) return;
  drawTiles(status);
  if (detail) drawDetail(detail, status.seq);
  drawLists(chains, network, tenants.tenants);
  drawMap(network, detail?.now ?? null);
  drawHistory(recent.history, recent.time);
  drawDecisions(recent.decisions, status.seq);
  if (hasPressedEnter) pickFirst();
  hasPressedEnter = false;
}

async function refresh() {
  clearTimeout(timer);
  const request = ++newest;
  const isResting = document.hidden && lastHeard;
  askingSince = isResting ? null : askingSince ?? Date.now();
  const answers = isResting ? [] : await load().catch(() => null);
  if (request !== newest) return;
  timer = setTimeout(refresh, pause(answers?.[0]));
  if (answers?.length) return draw(answers);
  if (answers) return;
  known = null; // Another daemon may answer next, with the same seq.
  showConnection("lost", `Lost the daemon${lastHeard ? ` at ${lastHeard.toLocaleTimeString()}` : ""}; trying again`);
}

function follow() {
  const subject = subjectIn(address()), detail = byId("detail"), hadFocus = detail.contains(document.activeElement);
  if (!typing) byId("search").value = address().q ?? "";
  if (openDetail(subject)) {
    expectSubject();
    if (subject && !hadFocus) cameFrom = document.activeElement;
    if (subject && lastHeard) {
      detail.focus({ preventScroll: true });
      detail.firstChild.scrollIntoView({ block: "nearest" });
    } else if (hadFocus) {
      const row = [...document.querySelectorAll("button[data-pick]")].find((each) => each.dataset.pick === cameFrom?.dataset.pick);
      (row ?? (cameFrom?.isConnected ? cameFrom : byId("search"))).focus();
    }
  }
  refresh();
}

function search() {
  clearTimeout(typing);
  typing = null;
  amend({ q: byId("search").value, page: null });
}

document.addEventListener("click", (event) => {
  const control = event.target.closest("[data-pick], a[href^='#']");
  if (!control || event.ctrlKey || event.metaKey || event.shiftKey) return;
  if ("list" in control.dataset) return byId("chains").scrollIntoView({ block: "nearest" });
  event.preventDefault();
  pickAt(control.dataset.pick ?? control.getAttribute("href"));
});
document.addEventListener("keydown", (event) => {
  const isTyping = event.target === byId("search");
  if (event.key === "/" && !isTyping) {
    event.preventDefault();
    byId("search").focus();
    byId("search").select();
  } else if (event.key === "Escape" && !isTyping && subjectIn(address())) {
    pick(null);
  } else if (event.key === "Enter" && isTyping) {
    hasPressedEnter = true; // The rows on the screen may still be those of an earlier search.
    search();
  }
});
byId("search").addEventListener("input", () => {
  hasPressedEnter = false;
  clearTimeout(typing);
  typing = setTimeout(search, TYPING_MS);
});
addEventListener("hashchange", follow);
document.addEventListener("visibilitychange", refresh);
setInterval(watchAge, TYPING_MS);
addEventListener("resize", () => {
  clearTimeout(timer);
  timer = setTimeout(refresh, TYPING_MS);
});
follow();

// The detail panel's content for a node or a link.

import { count, counted, figure, html, isolated, ms, prose } from "./dom.js";
import { marksOf, marksOfPlace } from "./lists.js";
import { button, coresOf, facts, linkTo, loadOf, marked, meter, muted, pager, plain, problem, stateOf, tab } from "./parts.js";

export const CHAINS_PER_PAGE = 6;
const NAMED = 4;
const UNFINISHED = "not finished: chains still use it";
const OUTCOMES = { stranded: "not carried", degraded: "carried over their bounds", dark: "not carried until a server has booted", moved: "to other nodes", rerouted: "on the same nodes" };
const IN_HEADROOM = "in use; sfcd send rebalance frees it where that can be done";

const row = (left, ...right) => html("div", { class: "row" }, html("span", {}, left), muted(right));
const reserve = ({ max_utilisation: most }) => most && `${figure(100 * most)}%; the rest is for repairs`;
const allowed = ([vnf, { max_visits: most }]) => isolated(vnf) + (most === undefined ? "" : ` (up to ${counted(most, "visit")})`);

export function aboutNode(panel) {
  const { now: node, chainLists, shownList, unfolded } = panel;
  const instances = Object.entries(node.instances).map(([vnf, cores]) => `${isolated(vnf)}\u00a0${figure(cores)}`);
  const far = ({ source, target, directed }) => (source === node.node ? `to ${isolated(target)}` : `${directed ? "from" : "to"} ${isolated(source)}`);
  return [
    html("p", {}, marked(node.state), marksOfPlace(node), node.cores ? [` ${coresOf(node)} cores in use`, meter(node.cores - node.free_cores, node.cores)] : " It only forwards."),
    facts([
      ["Cores by function", instances.join(" · ")],
      ["Server", node.cores > 0 && server(node)],
      ["Kept active", node.held_by && [prose(node.held_by.message), " ", muted(`(by the ${node.held_by.dry_run ? "dry run" : "pass"} #${node.held_by.seq})`)]],
      ["Headroom", node.in_headroom && IN_HEADROOM],
      ["Power", "watts" in node && `${figure(node.watts)} W`],
      ["Latency factor", node.latency_factor && `${node.latency_factor} times the model's latency`],
      ["Labels", node.labels && plain(node.labels)],
      ["Filled up to", reserve(node)],
      ["Can run only", node.functions && (Object.entries(node.functions).map(allowed).join(", ") || "nothing")],
      ["Transit", node.transit === false && "no route may pass through it"],
      ["Drain", node.drained && [node.all_traffic ? "of all traffic" : "of functions only, so traffic may still pass", node.state === "draining" && `; ${UNFINISHED}`]],
    ]),
    (node.state !== "down" || node.server_only) && failure(panel, "node"),
    html("div", { class: "tabs" },
      tab("shownList node", "Chains that run here", chainLists.node.total, shownList === "node"),
      tab("shownList through", "Others passing", chainLists.through.total, shownList === "through")),
    chains(chainLists[shownList], panel.page),
    html("h3", {}, counted(node.links.length, "link")),
    some(node.links, "links", unfolded, (link) =>
      row([linkTo({ source: link.source, target: link.target }, far(link)), stateOf(link) !== "up" && [" ", marked(stateOf(link))]], `${ms(link.latency_ms)} · ${loadOf(link)}`), 8),
  ];
}

function server({ server_only: hasFailed, booting, boot_seconds_left: seconds, spare, awake }) {
  if (hasFailed) return "it has failed, but the switch still forwards";
  const state = booting ? `booting, for about ${count(Math.ceil(seconds))} s more` : awake ? "awake" : "asleep: it may be powered off";
  return spare ? `${state}, as a spare` : state;
}

export function aboutLink(panel) {
  const { now: link, chainLists } = panel, ends = [link.source, link.target];
  return [
    html("p", {}, marked(stateOf(link)), ` ${ms(link.latency_ms)}`,
      link.ends_down.map((node) => ["; its end ", linkTo({ node }), " is down"])),
    link.reserved_each_way_mbps.map((mbps, way) =>
      row(["from ", linkTo({ node: ends[way] }), link.directed && [" to ", linkTo({ node: link.target })]], loadOf(link, mbps), link.bandwidth_mbps !== null && meter(mbps, link.bandwidth_mbps))),
    facts([["Filled up to", reserve(link)], ["Headroom", link.in_headroom && IN_HEADROOM], ["Drain", link.draining && UNFINISHED]]),
    link.up && failure(panel, "link"),
    html("h3", {}, "Chains that cross it ", muted(count(chainLists.node.total))),
    chains(chainLists.node, panel.page),
  ];
}

function chains({ chains, total }, page) {
  const rows = chains.map((chain) =>
    row([linkTo({ chain: chain.chain }), marksOf(chain)], isolated(chain.service), chain.slack_ms !== null && ` · ${ms(chain.slack_ms)} slack`));
  const pages = pager(page, Math.max(total, page > 1 ? (page - 1) * CHAINS_PER_PAGE + 1 : 0), CHAINS_PER_PAGE);
  return html("div", { id: "panel-chains" }, rows.length ? rows : html("p", { class: "muted" }, "None."), html("div", { class: "pager" }, pages));
}

function some(items, part, unfolded, draw, most = NAMED) {
  if (items.length <= most + 1 || unfolded.has(part)) return items.map(draw);
  return [items.slice(0, most).map(draw), button(`unfold ${part}`, `and ${count(items.length - most)} more`, { kind: "more" })];
}

function failure({ failure: result, unfolded }, kind) {
  const text = result?.seq === undefined ? `What would break if this ${kind} failed?` : "Try again";
  return html("div", { id: "failure", class: result ? "note" : null, "aria-live": "polite" },
    result && (result.isPending ? html("p", {}, "Trying…") : result.error ? problem(result.error) : outcomes(result, unfolded)),
    button("fail", text, { enabled: !result?.isPending }));
}

function outcomes(result, unfolded) {
  const isHarmless = !result.stranded.length && !result.degraded.length && !result.dark.length;
  const details = { stranded: result.ending_there && `${count(result.ending_there)} with an end point here`, dark: `about ${count(Math.ceil(result.dark_seconds))} s` };
  const why = (fate) => (details[fate] ? `${OUTCOMES[fate]} (${details[fate]})` : OUTCOMES[fate]);
  return [
    html("p", {}, html("b", {}, isHarmless ? "If it failed, nothing would break." : "If it failed:"), " ", muted(`Tried after #${result.seq}; nothing was changed.`)),
    Object.keys(OUTCOMES).filter((fate) => result[fate].length).map((fate) => html("div", { class: "fate" },
      html("p", {}, marked(fate, `${count(result[fate].length)} ${fate}`), " ", muted(why(fate))),
      html("p", { class: "names" }, some(result[fate], fate, unfolded, (chain) => [linkTo({ chain }), " "], fate in { stranded: 1, degraded: 1, dark: 1 } ? NAMED : 1)))),
  ];
}

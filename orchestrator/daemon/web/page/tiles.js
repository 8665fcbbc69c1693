import { byId, count, counted, html, isolated, ms, prose, show } from "./dom.js";
import { linkTo, marked, muted } from "./parts.js";

const DIFFERENCES_SHOWN = 5;

const sum = (numbers) => Object.values(numbers).reduce((a, b) => a + b, 0);
const tile = (title, value, ...note) => html("div", { class: "tile" }, muted(title), html("strong", {}, value), muted(note));
const parted = (parts) => parts.filter(Boolean).map((part, index) => [index > 0 && " · ", part]);

// A count that links to the list of the things that it counts.
const found = (number, kind, list, q, text = `${count(number)} ${q}`) =>
  number > 0 && html("a", { class: kind, href: `#${new URLSearchParams({ list, q })}`, "data-list": "" }, text);

const inHeadroom = ({ length }, kind) => found(length, "warn", `${kind}s`, "in_headroom", `${counted(length, kind)} in headroom`);

function offTheModel({ off_the_model: all, learning }) {
  return [
    html("p", {}, html("b", {}, "The readings differ from the model."), " ", muted(learning ? "sfcd corrects what it is sure of." : "With --learn, sfcd would correct it.")),
    all.slice(0, DIFFERENCES_SHOWN).map(({ node, source, target, message }) => html("p", {}, linkTo(node ? { node } : { source, target }, prose(message)))),
    all.length > DIFFERENCES_SHOWN && html("p", {}, muted(`sfcd status lists all ${count(all.length)}.`)),
  ];
}

export function drawTiles(status) {
  const { active_nodes, floor, nodes, links_down, chains, least_slack_ms, events, installations, measured, configuration_version: version } = status;
  byId("subtitle").textContent = [isolated(status.topology), status.policy, version > 1 && `configuration ${version}`].filter(Boolean).join(" · ");
  const trouble = ["degraded", "stranded"].map((state) => found(chains[state], "bad", "chains", state));
  trouble.push(found(status.chains_breaking_rules, "warn", "chains", "breaking_rules", `${count(status.chains_breaking_rules)} against their rules`));
  const refused = ["rejected", "invalid"].map((kind) => events[kind] > 0 && marked("warn", `${count(events[kind])} ${kind}`));
  const waiting = installations && [found(installations.failed, "bad", "chains", "failed"), found(installations.pending, "warn", "chains", "pending")];
  const or = (parts, otherwise) => (parts.some(Boolean) ? parts : [otherwise]);
  show(byId("tiles"), [
    status.reload_error && html("p", { class: "note" }, `The last reload was not taken: ${prose(status.reload_error)}`),
    status.off_the_model.length > 0 && html("div", { id: "off-the-model", class: "note" }, offTheModel(status)),
    tile("Active nodes", `${count(active_nodes)} of ${count(sum(nodes))}`, parted([
      `floor ${count(floor)}`,
      found(nodes.down - status.failed_servers.length, "bad", "nodes", "down"),
      found(status.failed_servers.length, "bad", "nodes", "server_only", counted(status.failed_servers.length, "failed server")),
      inHeadroom(status.nodes_in_headroom, "node"),
      inHeadroom(status.links_in_headroom, "link"),
      found(nodes.draining, "warn", "nodes", "draining", `${count(nodes.draining)} still draining`),
      found(nodes.drained, "warn", "nodes", "drained"),
      found(links_down, "bad", "links", "down", `${counted(links_down, "link")} cut`),
      found(status.links_draining, "warn", "links", "draining", `${counted(status.links_draining, "link")} still draining`),
      found(status.links_drained, "warn", "links", "drained", `${counted(status.links_drained, "link")} drained`),
    ])),
    tile("Awake nodes", count(status.awake_nodes), parted([
      `${counted(status.wakes, "wake")} since start`,
      found(status.spares.length, "", "nodes", "spare", counted(status.spares.length, "spare")),
      found(status.booting.length, "warn", "nodes", "booting"),
    ])),
    tile("Live chains", count(sum(chains)), parted([...or(trouble, "all within their bounds by the model"), found(status.outdated_chains, "warn", "chains", "outdated")])),
    tile("Least slack", ms(least_slack_ms), least_slack_ms < 0 ? marked("bad", "over a bound") : "under a latency bound"),
    installations && tile("Installed", `${count(installations.installed)} of ${count(sum(installations))}`, parted(or(waiting, "all confirmed"))),
    measured && tile("Measured fine", `${count(measured.fine)} of ${count(sum(measured))}`, parted(or(
      [found(measured.late, "bad", "chains", "late"), found(measured.lossy, "bad", "chains", "lossy"), found(measured.unmeasured, "warn", "chains", "unmeasured")], "by their readings"))),
    status.watts !== null &&
      tile("Power", `${count(Math.round(status.watts))} W`, `of the active nodes; ${count(Math.round(status.awake_watts))} W of all awake`),
    tile("Events since start", count(sum(events)), parted(or(refused, "none refused"))),
  ]);
}

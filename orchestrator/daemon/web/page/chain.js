// The detail panel's content for a chain.

import { counted, figure, html, isolated, ms, prose } from "./dom.js";
import { button, facts, linkTo, marked, measured, muted, plain, problem, share } from "./parts.js";

const CAUSES = { links: "links", context_switching: "context switching", upscaling: "upscaling", other: "nodes", fixed: "fixed delays" };
const RULES = { require: "Hosts need", require_by_vnf: "Functions need", max_hops: "Most hops", priority: "Priority", stateful: "Stateful", avoid: "Avoids" };
const NAMED_HOPS = 4;

export function aboutChain({ now: chain, past, cause, remedies, unfolded }) {
  if (!chain.vnfs) return past ? gone(past.state ? past : chain, remedies) : muted("Asking…");
  const isCarried = chain.state !== "stranded";
  return [
    html("p", {}, marked(chain.state), ` ${isolated(chain.service)}, ${counted(chain.users, "user")}`),
    (cause?.held_by || !isCarried) && html("div", { class: "note" },
      chain.breaking_rules && html("p", {}, "It runs against its rules, and will move as soon as it can."),
      !isCarried && html("p", {}, `It uses no cores or bandwidth, and waits for ${chain.waits_for}.`),
      cause?.held_by && html("p", { id: "cause" }, html("b", {}, "What holds it: "), prose(cause.held_by.message)),
      button("again", "Check again")),
    chain.warnings && html("div", { id: "clashes", class: "note" }, chain.warnings.map(clash)),
    isCarried && latency(chain),
    facts([
      ["From", !isCarried && linkTo({ node: chain.source })],
      ["To", !isCarried && linkTo({ node: chain.target })],
      ["Measured", chain.measured && measured(chain)],
      ["Replies", chain.reply_kbps && `${[...new Set(chain.reply_kbps)].map(figure).join(", ")} kbit/s for each user, reserved the other way`],
      ["Waits for", chain.boot && [chain.boot.nodes.map((node) => [linkTo({ node }), " "]), `to boot, for about ${Math.ceil(chain.boot.seconds)} s more`]],
      ["Installation", chain.installation && installation(chain)],
      ["Dropped", "dropping" in chain && drops(chain)],
      ["Fails open", chain.fail_open && "while it is not carried, its packets fall to a wider match"],
      ["Catalogue", chain.outdated && "an older one; sfcd send renew brings it up to date"],
      ["Tenant", chain.tenant && linkTo({ tenant: chain.tenant }, isolated(chain.tenant))],
      ["Matches", chain.match && (plain(chain.match) || "every IPv4 packet")],
      ["Pinned", chain.pinned && "consolidation leaves it where it is"],
      ["Kept apart", chain.apart && `from the others of group ${isolated(chain.apart.group)}, by ${[chain.apart.by].flat().map(isolated).join(" and by ")}`],
      ...Object.entries(RULES).map(([key, term]) => [term, (chain[key] ?? null) !== null && plain(chain[key])]),
    ]),
    isCarried && [html("h3", {}, "Route"), html("div", { class: "steps" }, steps(chain, unfolded))],
  ];
}

function drops({ dropping, dropped_packets: packets, dropping_reason: reason }) {
  if (!dropping) return `${counted(packets, "packet")}, while it was not carried`;
  return [marked("failed", "Its packets are being dropped"), ` at its source, ${counted(packets, "packet")} so far`, reason && `: ${prose(reason)}`];
}

function clash({ code, other, wholly, message }) {
  if (code.startsWith("replies")) return html("p", {}, marked("warn", "Replies"), " clash with ", linkTo({ chain: other }), `: ${prose(message)}.`);
  if (message.endsWith("no longer stranded")) return html("p", {}, marked("warn", "Will clash"), " with ", linkTo({ chain: other }), `: ${prose(message)}.`);
  const isHidden = code === "match_hidden", how = wholly ? "wholly" : "in part";
  return html("p", {}, marked("warn", isHidden ? `Hidden ${how}` : "Hides"), isHidden ? " by " : " ", linkTo({ chain: other }),
    isHidden ? ", which takes" : ` ${how}, and takes`, " the packets that both match.");
}

function gone({ state, reason, dry_run: isDry }, now) {
  if (!state) return html("p", {}, "No chain with this id is live, or in the journal.");
  if (!reason) return html("p", {}, marked("departed"), " It is no longer live.");
  return [
    html("p", {}, isDry ? marked("muted", `would be ${state}`) : marked(state), muted(` ${reason.code}${isDry ? ", in a dry run" : ""}`)),
    html("p", {}, prose(reason.message)),
    html("h3", {}, "What would let it in now"),
    html("div", { id: "remedies", class: "note", "aria-live": "polite" }, now ? [ways(now, reason), button("again", "Check again")] : muted("Trying…")),
  ];
}

function ways({ error, reason, remedies, complete }, then) {
  if (error) return problem(error);
  if (!reason) return html("p", {}, "It would be admitted as it is: send its arrival again, with a new event_id.");
  const none = complete ? "Neither a looser bound nor fewer users." : "Nothing was found in the time allowed.";
  return [
    remedies.map(({ words }, index) => html("p", {}, index > 0 && "or ", html("b", {}, words.replaceAll("`", "")))),
    !remedies.length && html("p", {}, none),
    (remedies.length ? reason.code !== then.code : reason.message !== then.message) && html("p", { class: "muted" }, `As things are now: ${prose(reason.message)}`),
  ];
}

function latency({ latency_ms, max_latency_ms: bound, slack_ms, latency_by_cause_ms }) {
  const causes = Object.entries(latency_by_cause_ms).filter(([cause, value]) => value || cause === "links");
  const room = bound === null ? ", with no bound" : ` of ${figure(bound)} ms, ${ms(Math.abs(slack_ms))} ${slack_ms < 0 ? "over" : "to spare"}`;
  return [
    html("p", {}, html("b", {}, ms(latency_ms)), room),
    html("div", { class: "bar" }, causes.map(([cause, value]) => share(value, Math.max(bound ?? 0, latency_ms), `cause-${cause}`))),
    html("ul", { class: "legend" }, causes.map(([cause, value]) =>
      html("li", {}, html("i", { class: `swatch cause-${cause}` }), `${CAUSES[cause]} ${ms(value)}`))),
  ];
}

function installation({ installation: state, installation_seconds: seconds, installation_reason: reason }) {
  if (state === "failed") return [marked(state), ` ${prose(reason)}`];
  return [marked(state), seconds !== null && ` ${state === "pending" ? "for" : "after"} ${figure(seconds)} s`];
}

// The chain's route: its end points and hosts in order, with the path between each two.
function steps(chain, unfolded) {
  const stops = [{ node: chain.source, words: ["in"], paid: 0 }];
  chain.paths.forEach((path, leg) => {
    if (path.length > 1) stops.push({ node: path.at(-1), words: [], paid: 0, leg });
    stops.at(-1).words.push(leg < chain.vnfs.length ? isolated(chain.vnfs[leg]) : "out");
    stops.at(-1).paid += chain.function_latencies_ms[leg] ?? 0;
  });
  const step = (kind, text, time) => html("div", { class: kind }, html("span", {}, text), time !== null && muted(ms(time)));
  const way = (leg) => {
    const via = chain.paths[leg].slice(1, -1), links = counted(via.length + 1, "link");
    if (via.length > NAMED_HOPS && !unfolded.has(String(leg))) return button(`unfold ${leg}`, `${links}…`, { kind: "more" });
    return [links, via.map((node, index) => [index ? " → " : " via ", linkTo({ node })])];
  };
  return stops.map(({ node, words, paid, leg }) => [
    leg !== undefined && step("way", way(leg), chain.path_latencies_ms[leg]),
    step("halt", [linkTo({ node }), " ", html("b", {}, words.join(" · "))], paid || null),
  ]);
}

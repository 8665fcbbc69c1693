import { byId, count, html, isolated, ms, prose, show } from "./dom.js";

const CAUSES = { links: "links", context_switching: "context switching", upscaling: "upscaling", other: "nodes" };

const endsOf = (chain) => `${isolated(chain.source)} → ${isolated(chain.target)}`;

export function drawTiles({ active_nodes, floor, nodes, links_down, chains, least_slack_ms, events }) {
  const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);
  const listed = (counts) => Object.entries(counts).filter(([, n]) => n).map(([what, n]) => `${count(n)} ${what}`).join(", ");
  const trouble = listed({ degraded: chains.degraded, stranded: chains.stranded });
  const outages = listed({ down: nodes.down, drained: nodes.drained + nodes.draining, [links_down === 1 ? "link cut" : "links cut"]: links_down });
  const refused = listed({ rejected: events.rejected, invalid: events.invalid });
  const tile = (title, value, ...note) =>
    html("div", { class: "tile" }, html("span", { class: "muted" }, title), html("strong", {}, value), html("span", { class: "muted" }, note));
  const marked = (text, kind) => html("span", { class: kind }, text);
  show(byId("tiles"), [
    tile("Active nodes", `${active_nodes} of ${sum(nodes)}`, `floor ${floor}`, outages && marked(` · ${outages}`, "warn")),
    tile("Live chains", count(sum(chains)), trouble ? marked(trouble, "bad") : "all within their bounds"),
    tile("Least slack", ms(least_slack_ms), least_slack_ms < 0 ? marked("over a bound", "bad") : "under a latency bound"),
    tile("Events since start", count(sum(events)), refused ? marked(refused, "warn") : "none refused"),
  ]);
}

export function drawChains({ chains, total }, picked, isSearch) {
  show(byId("chain-rows"), chains.map((chain) =>
    html("tr", { "data-chain": chain.chain, class: chain.chain === picked ? "picked" : "" },
      html("td", { title: isolated(chain.chain) }, html("button", { type: "button" }, isolated(chain.chain))),
      html("td", {}, isolated(chain.service)),
      html("td", { class: "wide" }, endsOf(chain)),
      html("td", { class: "number" }, ms(chain.latency_ms)),
      html("td", { class: `number ${chain.state === "placed" ? "" : chain.state}` },
        chain.state === "stranded" ? "stranded" : ms(chain.slack_ms)))));
  const none = isSearch ? "No chain matches." : "No chains yet.";
  byId("chain-count").textContent = total ? `${count(chains.length)} of ${count(total)} shown. Pick one to see its route.` : none;
}

export function drawDetail(name, chain) {
  const panel = byId("detail");
  panel.hidden = name === null;
  if (name === null) return;
  const close = html("button", { type: "button", id: "close" }, "close");
  const title = (note) => html("p", {}, html("strong", {}, isolated(name)), html("span", { class: "muted" }, ` ${note}`));
  if (!chain?.vnfs) return show(panel, [close, title("is no longer live.")]);
  const parts = [close, title(`${isolated(chain.service)}, ${count(chain.users)} users, ${endsOf(chain)}`)];
  if (chain.state === "stranded") {
    return show(panel, [...parts, html("p", { class: "stranded" }, `Stranded: it waits for ${chain.waits_for}.`)]);
  }
  const causes = Object.entries(chain.latency_by_cause_ms).filter(([cause, value]) => value || cause === "links");
  const whole = Math.max(chain.max_latency_ms ?? 0, chain.latency_ms) || 1;
  const segment = ([cause, value]) => {
    const element = html("span", { class: `cause-${cause}` });
    element.style.width = `${(100 * value) / whole}%`;
    return element;
  };
  const bound = chain.max_latency_ms === null ? ", with no bound" : ` of ${chain.max_latency_ms} ms`;
  const route = chain.paths.flatMap((path, leg) => [
    ...path.slice(leg ? 1 : 0).map(isolated).map((node, index) => (leg || index ? ` → ${node}` : node)),
    leg < chain.vnfs.length ? html("strong", {}, ` ${isolated(chain.vnfs[leg])}`) : null,
  ]);
  show(panel, [
    ...parts,
    html("p", {}, `${ms(chain.latency_ms)}${bound}: `, html("span", { class: chain.state }, chain.state)),
    html("div", { class: "bar" }, causes.map(segment)),
    html("ul", { class: "legend" }, causes.map(([cause, value]) =>
      html("li", {}, html("i", { class: `swatch cause-${cause}` }), `${CAUSES[cause]} ${ms(value)}`))),
    html("p", { class: "muted" }, route),
  ]);
}

export function drawDecisions(decisions) {
  const rows = decisions.map(({ seq, status, event, result }) =>
    html("li", {},
      html("span", { class: "muted" }, seq),
      html("span", { class: status }, status),
      html("span", {}, prose(event), result && html("span", { class: "muted" }, ` · ${prose(result)}`))));
  show(byId("decisions"), rows.length ? rows : [html("p", { class: "muted" }, "None since the daemon started.")]);
}

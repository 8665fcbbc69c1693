// The newest decisions come with each poll. Older ones are read from the journal, on request.

import { ask } from "./api.js";
import { byId, html, onAction, show } from "./dom.js";
import { button, entry, problem } from "./parts.js";

let newest = [];
let lastSeq = 0;
let earlier = null; // the journal's last page, for a daemon that has decided nothing since its start
const pages = []; // as far back as the reader has gone

const shown = () => pages.at(-1) ?? (newest.length || !earlier ? { entries: newest, older: newest.at(-1)?.seq } : earlier);

export function drawDecisions(decisions = newest, seq = lastSeq) {
  [newest, lastSeq] = [decisions, seq];
  if (!newest.length && seq && !earlier) {
    earlier = { entries: [] };
    ask("decisions").then((page) => { earlier = page; drawDecisions(); });
  }
  const { entries = [], older, error } = shown();
  const none = error ? problem(error) : html("p", { class: "muted" }, seq ? "The journal has no more." : "None yet.");
  show(byId("decisions"), entries.length ? entries.map((each) => entry("li", each)) : [none]);
  show(byId("decision-pages"), [button("newer", "Newer", { enabled: pages.length > 0 }), button("older", "Older", { enabled: older > 1 })]);
}

function turned() {
  drawDecisions();
  byId("decisions").scrollTop = 0;
}

onAction(byId("latest"), {
  newer: () => turned(pages.pop()),
  async older() {
    const before = shown().older, page = await ask("decisions", { before });
    if (shown().older === before) turned(pages.push(page));
  },
});

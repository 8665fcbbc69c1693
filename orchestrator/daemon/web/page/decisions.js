// The newest decisions come with each poll. Older ones are read from the journal, on request.

import { ask, hasExpired } from "./api.js";
import { byId, html, onAction, show } from "./dom.js";
import { button, entry, problem } from "./parts.js";

const PAGE = 30;

let newest = [];
let lastSeq = 0;
let earlier = { before: 0, entries: [] }; // fills the first page after a restart
const pages = []; // the older pages that the user has opened

const oldestPolled = () => newest.at(-1)?.seq ?? lastSeq + 1;

function shown() {
  const entries = [...newest, ...(earlier.before === oldestPolled() ? earlier.entries : [])].slice(0, PAGE);
  return pages.at(-1) ?? { entries, older: entries.at(-1)?.seq };
}

export function drawDecisions(decisions = newest, seq = lastSeq) {
  [newest, lastSeq] = [decisions, seq];
  const before = oldestPolled();
  if (hasExpired(pages.at(-1))) pages.pop();
  if (newest.length < PAGE && before > 1 && (earlier.before !== before || hasExpired(earlier))) {
    const page = (earlier = { before, entries: [] });
    ask("decisions", { before }).then((answer) => {
      Object.assign(page, answer);
      drawDecisions();
    });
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
  newer() {
    pages.pop();
    turned();
  },
  async older() {
    const before = shown().older, page = await ask("decisions", { before });
    if (shown().older === before) pages.push(page);
    turned();
  },
});

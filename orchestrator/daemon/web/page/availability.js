// The availability of chains and tenants. Counting it is slow, so no poll waits for it: each draw
// shows the last answer, and asks again if that is old.

import { ask } from "./api.js";

const MAX_AGE_MS = 5000;

let last = { askedAt: -Infinity, tenants: new Map() };
let isAsking = false;

function known(chain = last.id) {
  if (!isAsking && (chain !== last.id || performance.now() - last.askedAt > MAX_AGE_MS)) {
    isAsking = true;
    ask("availability", chain ? { id: chain } : {}).then((answer) => {
      last = { ...answer, id: chain, askedAt: performance.now(), tenants: new Map(answer.tenants) };
      isAsking = false;
    });
  }
  return last;
}

// Rounds down, so that a chain with any outage never shows 100%.
const percentage = (value) => (Number.isFinite(value) ? `${(Math.floor(1000 * value + 1e-9) / 1000).toFixed(3)}%` : null);

export const tenantAvailability = (tenant) => percentage(known().tenants.get(tenant));
export const chainAvailability = (chain) => (known(chain).id === chain ? percentage(last.chain) : null);

// Requests to the daemon. Their URLs are relative, so a proxy may serve the page under a prefix.

const PATIENCE_MS = 12_000;
const TRIAL_PATIENCE_MS = 65_000;
const ERROR_SHOWN_MS = 5000;

// For polling. It throws if the daemon fails. A missing chain, node or link gives {error} instead.
export async function get(route, query = {}, patience = PATIENCE_MS) {
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(patience) });
  const answer = await response.json();
  if (response.status >= 500) throw new Error(answer.error);
  return answer;
}

// For slow requests that are made once, such as trials. Any failure gives {error}.
export const ask = (route, query) =>
  get(route, query, TRIAL_PATIENCE_MS).catch(({ message }) => ({ error: `no answer: ${message}`, failedAt: performance.now() }));

let recoveredAt = 0;
export const noteRecovery = () => (recoveredAt = performance.now());

// Whether a failure of `ask` should leave the screen: the daemon is back, or there was time to read it.
export const hasExpired = (answer) => answer?.failedAt < Math.max(recoveredAt, performance.now() - ERROR_SHOWN_MS);

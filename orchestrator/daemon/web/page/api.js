// Addresses are relative, so a proxy may add a prefix.

const PATIENCE_MS = 12_000;
const TRIAL_PATIENCE_MS = 65_000;

// For what is polled: it fails if the daemon does. What is not there is an answer, with `error`.
export async function get(route, query = {}, patience = PATIENCE_MS) {
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(patience) });
  const answer = await response.json();
  if (response.status >= 500) throw new Error(answer.error);
  return answer;
}

// For what is asked once, and costs the daemon more. It never fails.
export const ask = (route, query) => get(route, query, TRIAL_PATIENCE_MS).catch(({ message }) => ({ error: `no answer: ${message}` }));

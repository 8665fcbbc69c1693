// The URL's fragment holds everything that the user has chosen, so a view can be shared as a link.
// The picked thing is called the subject. It is {chain}, {node} or {source, target}.

const fromText = (text) => Object.fromEntries(new URLSearchParams(text.replace(/^#/, "")));
const toText = (keys) => `#${new URLSearchParams(Object.entries(keys).filter(([, value]) => value))}`;

export const address = () => fromText(location.hash);
export const addressOf = (subject) => toText(subject ?? {});

export function subjectIn({ chain, node, source, target }) {
  if (chain) return { chain };
  if (node) return { node };
  return source && target ? { source, target } : null;
}

// Picking a subject adds a step to the browser's history. Searching or paging (`amend`) does not.
export function pick(subject) {
  const { list, q, tenant, sort, page } = address();
  location.hash = toText({ ...subject, list, q, tenant, sort, page });
}

// Picking a tenant lists its chains.
export function pickAt(text) {
  const keys = fromText(text);
  if (keys.tenant) location.hash = toText({ ...subjectIn(address()), tenant: keys.tenant });
  else pick(subjectIn(keys));
}

export function amend(keys) {
  history.replaceState(null, "", toText({ ...address(), ...keys }));
  dispatchEvent(new Event("hashchange"));
}

// Who is signed in. A browser may hold several accounts, since an operator is often a member too; each tab shows one.

// The path keeps communities apart that share a host.
export const accountsKey = (kind, pathname) => `peerwatt.1.${kind}:${pathname}`;
const ACCOUNTS = accountsKey("accounts", location.pathname);
const CHOSEN = accountsKey("chosen", location.pathname);
// What serves where the browser refuses to store anything.
const memory = new Map();

export function recall(store, key) {
  try {
    return memory.get(key) ?? JSON.parse(window[store].getItem(key));
  } catch {
    return null;
  }
}

export function keep(store, key, value) {
  try {
    window[store].setItem(key, JSON.stringify(value));
  } catch {
    memory.set(key, value);
  }
}

/** Whether a token is that of a provider who hosts this community. */
export const isVisit = (id) => id.startsWith("provider-");

export const session = { me: null, community: null, names: new Map() };

// A device's token can open no page.
export const accounts = () => (recall("localStorage", ACCOUNTS) ?? []).filter(({ scope = "full" }) => scope === "full");

export function account() {
  const all = accounts();
  return all.find((one) => one.token_id === recall("sessionStorage", CHOSEN)) ?? all.at(-1) ?? null;
}

export const choose = (one) => keep("sessionStorage", CHOSEN, one.token_id);

export function remember(one) {
  keep("localStorage", ACCOUNTS, [...accounts().filter((a) => a.role !== one.role || a.member !== one.member), one]);
  choose(one);
}

export const forget = (one) =>
  keep(
    "localStorage",
    ACCOUNTS,
    accounts().filter((a) => a.token_id !== one.token_id),
  );

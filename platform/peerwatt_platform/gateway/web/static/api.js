// Calls to the gateway. Paths are relative, so the pages also work behind a proxy's prefix.

import { t } from "./labels.js";
import { inputNamedIn, withWordedMessages } from "./messages.js";
import { session } from "./session.js";

const ATTEMPTS = 4;

class Refusal extends Error {
  constructor(status, code, detail) {
    super(detail);
    Object.assign(this, { status, code });
  }
}

/** A template tag that encodes each value: an id may hold any character. */
export const path = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export const memberPath = (member) => path`members/${member}`;

/** A request that came too fast has changed nothing, so it can be sent again. */
async function patiently(url, options) {
  for (let attempt = 1; ; attempt++) {
    const response = await fetch(url, options).catch(() => {
      throw new Refusal(0, "offline", t("frame.offline"));
    });
    if (response.status !== 429 || attempt === ATTEMPTS) return response;
    await new Promise((resume) => setTimeout(resume, 1000 * attempt));
  }
}

const read = async (response) => JSON.parse(await response.text(), withWordedMessages);

async function call(method, route, { json, body, query = {}, token = session.me?.token } = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null && value !== "");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (json || body) headers["Content-Type"] = json ? "application/json" : "application/octet-stream";
  const url = `v1/${route}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
  const response = await patiently(url, {
    method,
    headers,
    body: json ? JSON.stringify(json) : body,
    cache: "no-store",
  });
  if (response.ok) return response;
  const problem = await read(response).catch(() => ({}));
  const detail = typeof problem.detail === "string" ? problem.detail : t("frame.answered", { status: response.status });
  throw Object.assign(new Refusal(response.status, problem.code, detail), { input: inputNamedIn(problem.messages?.detail) });
}

export async function answer(method, route, options) {
  const response = await call(method, route, options);
  return response.status === 204 ? null : read(response);
}

export const get = (route, query) => answer("GET", route, { query });
export const post = (route, json, query) => answer("POST", route, { json, query });
export const put = (route, json, query) => answer("PUT", route, { json, query });
export const patch = (route, json, query) => answer("PATCH", route, { json, query });
export const remove = (route, query) => answer("DELETE", route, { query });
export const upload = (route, file, query) =>
  answer("POST", route, { body: file, query: { name: file.name, ...query } });
export const getText = async (route, query) => (await call("GET", route, { query })).text();
export const getFile = async (route, name) => new File([await (await call("GET", route)).blob()], name);
export const identify = (token) => answer("GET", "me", { token });
export const redeem = (code) => answer("POST", "invitations/redeem", { json: { code }, token: null });

/** Null where there is no such thing yet. */
export async function find(route, query) {
  try {
    return await get(route, query);
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

/** Saves the answer's own bytes: a receipt holds integers that JavaScript would round. */
export async function download(route, query, name, token = undefined) {
  const blob = await (await call("GET", route, { query, token })).blob();
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

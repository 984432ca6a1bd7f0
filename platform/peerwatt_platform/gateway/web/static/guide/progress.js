// What this tab knows of the guide before a market exists, and its calls to the server.

import { answer } from "../api.js";
import { keep, recall } from "../session.js";
import { refresh } from "../ui/act.js";

/** @typedef {Record<string, unknown>} Answers The forms' values, by the server's keys. */
/**
 * @typedef {object} Progress
 * @property {string} [token]
 * @property {import("./founding.js").Findings} [found]
 * @property {Answers} [choices]
 * @property {Answers} [answers]
 * @property {Answers} [prices] Those that a plan proposes.
 */

const KEPT = `peerwatt.1.guide:${location.pathname}`;

/** @returns {Progress} */
export const sofar = () => recall("sessionStorage", KEPT) ?? {};
/** @param {Progress} more */
export const advance = (more) => keep("sessionStorage", KEPT, { ...sofar(), ...more });
export const forgetProgress = () => keep("sessionStorage", KEPT, null);

/**
 * @param {string} method
 * @param {string} route
 * @param {object} [options]
 */
export const send = (method, route, options) => answer(method, `start/${route}`, { token: sofar().token, ...options });

/** @param {string} address */
export function moveTo(address) {
  // Replaced, so that a spent link does not stay in the browser's history.
  history.replaceState(null, "", `#/${address}`);
  refresh();
}

// The provider's page: signing in, and one list of all communities.

import { answer, path, redeem } from "../api.js";
import { monthName, number } from "../format.js";
import { dressFrame } from "../frame.js";
import { t } from "../labels.js";
import { accountsKey, keep, recall, session } from "../session.js";
import { announce, ask, button, failure, form, refresh, reveal } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { actions, badge, card, empty, heading, p, tiles } from "../ui/parts.js";

/**
 * @typedef {object} Summary
 * @property {string} title
 * @property {number} members
 * @property {Record<string, number>} waiting
 * @property {string[]} unbilled
 * @property {number} overdue_members
 * @property {number} overdue_micro
 * @property {string} currency
 * @property {number} currency_decimals
 */
/** @typedef {{ name: string, state: string, counting: boolean, summary: Summary | null }} Listed */

const TOKEN = `peerwatt.1.provider:${location.pathname}`;
const SOON_MS = 3000;
const LATER_MS = 60_000;
/** @type {Record<string, string>} */
const TONES = { starting: "info", new: "info", degraded: "warn", stalled: "bad", broken: "bad" };
const main = document.querySelector("main");
let latest = 0;
let shown = "";
let timer = 0;

/** @param {Listed} one */
const inTrouble = ({ state }) => ["warn", "bad"].includes(TONES[state]);

/** @param {Summary | null} summary */
function tasksOf(summary) {
  if (!summary) return [];
  const { waiting, unbilled, overdue_members: count, overdue_micro, currency, currency_decimals } = summary;
  const amount = `${number(overdue_micro / 1e6, currency_decimals)} ${currency}`;
  return [
    ...Object.entries(waiting).map(([kind, count]) => t(`provider.waits.${kind}`, { count })),
    unbilled.length > 0 && t("provider.unbilled", { periods: unbilled.map(monthName).join(", ") }),
    count > 0 && t("provider.overdue", { count, amount }),
  ].filter(Boolean);
}

/** @param {string} name */
async function enter(name) {
  const { account, start } = await answer("POST", path`communities/${name}/entry`);
  const place = new URL(`c/${name}/`, location.href);
  if (start) {
    const advice = p(t("provider.guide_advice"));
    return reveal(t("provider.set_up"), t("provider.guide_link"), `${place}#start=${start}`, advice);
  }
  /** @type {{ token_id: string }[]} */
  const others = recall("localStorage", accountsKey("accounts", place.pathname)) ?? [];
  const own = others.filter(({ token_id }) => token_id !== account.token_id);
  keep("localStorage", accountsKey("accounts", place.pathname), [...own, account]);
  keep("sessionStorage", accountsKey("chosen", place.pathname), account.token_id);
  location.assign(place);
}

/** @param {Listed} one */
function row({ name, state, counting, summary }) {
  const title = summary?.title ?? name;
  const tasks = tasksOf(summary);
  const action = t(state === "new" ? "provider.set_up" : "provider.open");
  const remark = [`/c/${name}/`, summary && t("provider.members", { count: summary.members })];
  const facts = [
    p(el("strong", null, title), " ", state !== "running" && badge([t(`provider.state.${state}`), TONES[state]])),
    el("p", { class: "pw-note" }, remark.filter(Boolean).join(" · ")),
    TONES[state] && state !== "starting" && p(t(`provider.advice.${state}`)),
    tasks.map((task) => p(task)),
    counting ? p(t("provider.counting")) : state === "running" && !tasks.length && p(t("provider.nothing")),
  ];
  const way = state !== "starting" && button(action, () => enter(name), "", `${action}: ${title}`);
  return el("li", null, el("div", null, facts), actions(way));
}

/** @param {Listed[]} communities */
function listPage(communities) {
  /** @param {(summary: Summary) => unknown} has */
  const counted = (has) => String(communities.filter(({ summary }) => summary && has(summary)).length);
  /** @param {Listed} one */
  const urgency = (one) => 2 * Number(inTrouble(one)) + Number(tasksOf(one.summary).length > 0);
  const rows = communities.toSorted((one, other) => urgency(other) - urgency(one)).map(row);
  const of = t("provider.of", { count: communities.length });
  return [
    heading(t("provider.title"), { lead: t("provider.lead") }),
    tiles(
      [t("provider.tile.waiting"), counted(({ waiting }) => Object.keys(waiting).length), of],
      [t("provider.tile.unbilled"), counted(({ unbilled }) => unbilled.length), of],
      [t("provider.tile.overdue"), counted(({ overdue_members }) => overdue_members), of],
    ),
    card(t("overview.to_do"), rows.length ? el("ul", { class: "items" }, rows) : empty(t("provider.none"))),
  ];
}

/** @param {string | undefined} code */
function door(code) {
  async function signIn() {
    keep("localStorage", TOKEN, (await redeem(code)).token);
    // Replaced, so that a spent link does not stay in the browser's history.
    history.replaceState(null, "", "#/");
    refresh();
  }
  return el(
    "section",
    { class: "door" },
    el("h1", { tabindex: -1 }, t("provider.sign_in")),
    code ? form([], {}, t("frame.sign_in_here"), signIn) : [p(t("provider.ask_link")), p(t("provider.for_members"))],
  );
}

function signOut() {
  ask(t("frame.sign_out_ask"), {
    intro: t("provider.sign_out_intro"),
    label: t("frame.sign_out"),
    async submit() {
      await answer("DELETE", "token").catch((/** @type {{ status: number }} */ error) => {
        if (error.status !== 401) throw error;
      });
      keep("localStorage", TOKEN, null);
      return t("frame.signed_out");
    },
  });
}

/** Return the page's content, or null if the list that is shown has not changed. */
async function page() {
  const [, code] = location.hash.split("#invite=");
  const token = recall("localStorage", TOKEN);
  session.me = token && { token };
  if (code || !token) return door(code);
  timer = setTimeout(draw, LATER_MS);
  /** @type {Listed[]} */
  const communities = await answer("GET", "communities");
  if (communities.some(({ state, counting }) => counting || state === "starting")) {
    clearTimeout(timer);
    timer = setTimeout(draw, SOON_MS);
  }
  const before = shown;
  shown = JSON.stringify(communities);
  return shown === before && main.querySelector(".pw-tiles") ? null : listPage(communities);
}

async function draw() {
  const turn = ++latest;
  let content;
  clearTimeout(timer);
  main.ariaBusy = "true";
  try {
    content = await page();
  } catch (error) {
    if (error.status === 401) {
      keep("localStorage", TOKEN, null);
      return draw();
    }
    content = [heading(t("frame.not_loaded")), failure(error), actions(button(t("frame.again"), draw, "primary"))];
  }
  if (turn !== latest) return;
  main.ariaBusy = null;
  if (!content) return;
  fill(main, content);
  fill(document.getElementById("account"), session.me && button(t("frame.sign_out"), signOut));
  document.title = `${main.querySelector("h1").textContent} · Peerwatt`;
}

addEventListener("hashchange", draw);
addEventListener("pageshow", ({ persisted }) => persisted && draw());
addEventListener("refresh", async (event) => {
  await draw();
  if (event instanceof CustomEvent && event.detail) announce(event.detail);
});
document.getElementById("skip").addEventListener("click", () => main.querySelector("h1")?.focus());
dressFrame();
fill(document.getElementById("community"), t("provider.tagline"));
draw();

// A plan's progress and its result. The server words the result, so that the page says what the handout does.

import { download } from "../api.js";
import { LANGUAGES, language, t } from "../labels.js";
import { button, failure, form, refresh } from "../ui/act.js";
import { columnChart } from "../ui/chart.js";
import { el } from "../ui/dom.js";
import { choice, fieldsOf } from "../ui/fields.js";
import { actions, bullets, card, go, heading, note, p, tiles } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { planForm } from "./plan_form.js";
import { advance, send, sofar } from "./progress.js";

/** @typedef {import("./plan_form.js").PlanState} PlanState */

const POLL_MS = 700;

/**
 * How each kind of part in documents/handout_parts.py is drawn.
 * @type {Record<string, (part: any) => unknown>}
 */
const DRAW = {
  heading: ({ text }) => el("h3", null, text),
  text: ({ text }) => p(text),
  list: ({ lines }) => bullets(lines),
  tiles: (part) => tiles(...part.tiles),
  table: (/** @type {{ headings: string[], rows: string[][] }} */ { headings, rows }) =>
    table(
      headings.join(", "),
      headings.map((title, at) => [title, (/** @type {string[]} */ row) => row[at]]),
      rows,
    ),
  chart: ({ title, unit, labels, series }) => columnChart(title, unit, labels, series),
};

/** @param {{ kind: string }[]} parts */
const drawn = (parts) => parts.map((part) => DRAW[part.kind](part));
const changeLink = () => go("start/plan-form", t("planner.change"));

/** @param {PlanState} plan */
function progressPage(plan) {
  const bar = el("progress", { value: plan.share_done, "aria-label": t("ui.progress") });
  async function poll() {
    // Drawing the page again also shows what is wrong, if the server is gone.
    const now = await send("GET", "plan").catch(() => false);
    if (!bar.isConnected) return;
    if (!now || now.finished || now.failure) return refresh();
    bar.setAttribute("value", now.share_done);
    setTimeout(poll, POLL_MS);
  }
  setTimeout(poll, POLL_MS);
  return [heading(t("planner.calculating")), el("section", null, p(t("planner.patience")), bar, actions(changeLink()))];
}

function papersCard() {
  const among = Object.entries(LANGUAGES);
  const fields = fieldsOf([choice("language", t("planner.language"), { among, initial: language })]);
  /**
   * @param {string} route
   * @param {string} name
   */
  const save = (route, name) => () => download(`start/plan/${route}`, fields.read(), name, sofar().token);
  return card(
    t("planner.papers"),
    p(t("planner.papers_intro")),
    fields.node,
    actions(
      button(t("planner.handout"), save("handout", `${t("planner.handout_file")}.pdf`), "primary"),
      button(t("planner.member_pages"), save("member-pages", `${t("planner.member_pages_file")}.zip`)),
    ),
  );
}

/** @param {PlanState} plan */
function foundingCard({ answers: { name, price, import_price, export_price } }) {
  async function begin() {
    const prices = { buy_price: price, sell_price: price, suppliers: { import_price, export_price } };
    const found = await send("GET", "plan/members", { query: { language } });
    advance({ found, choices: { from_plan: true }, answers: { name }, prices });
    location.hash = "#/start/community";
  }
  return card(t("planner.decided"), p(t("planner.decided_intro")), form([], {}, t("planner.found"), begin));
}

/** @param {PlanState} plan */
async function resultPage(plan) {
  const { for_all, for_planner } = await send("GET", "plan/result", { query: { language } });
  return [
    heading(t("handout.title"), { lead: plan.answers.name, tools: changeLink() }),
    card(t("planner.result"), drawn(for_all)),
    card(t("planner.each_member"), note(t("planner.confidential")), drawn(for_planner)),
    papersCard(),
    foundingCard(plan),
  ];
}

/**
 * The form, the progress or the result, whichever the stored plan calls for.
 * @param {boolean} changing
 */
export async function planPage(changing) {
  try {
    /** @type {PlanState | null} */
    const plan = await send("GET", "plan");
    if (!plan || changing) return planForm(plan);
    if (plan.failure) return [heading(t("planner.failed")), failure({ message: plan.failure }), actions(changeLink())];
    return plan.finished ? await resultPage(plan) : progressPage(plan);
  } catch (error) {
    // The server was started again. There is no account to sign out of, only a new link to open.
    throw error.status === 401 ? new Error(t("planner.new_link")) : error;
  }
}

// What days will be billed at before they are, and the documents that they would give.

import { get, patch, put } from "../api.js";
import { addDays, date, later, listed, monthName } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { versionOn } from "../shared/tariff.js";
import { ask, button, failure } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { actions, card, facts, go, note, notice, p } from "../ui/parts.js";
import { setsTable } from "./documents.js";
import { moneyFacts } from "./fields.js";
import { communityVatText } from "./vat_fields.js";

/**
 * @typedef {{from_day: string | null, rules: import("./fields.js").Rules}} Version
 * @typedef {{first_day: string, period: string} & import("./vat_fields.js").VatSettings} Settings
 */

/** The rules of the days from `first` on, up to `last` if there is one. @param {Version[]} versions @param {string} first @param {string} [last] */
function spans(versions, first, last) {
  const coming = versions.filter(({ from_day: day }) => day !== null && day > first && (!last || day <= last));
  const starts = [first, ...coming.map((one) => String(one.from_day))];
  return starts.map((start, at) => {
    const end = starts[at + 1] ? addDays(starts[at + 1], -1) : last;
    const title = end
      ? t("format.span", { first: date(start), last: date(end) })
      : t("ui.since_day", { day: date(start) });
    return [el("h3", null, title), facts(...moneyFacts(versionOn(versions, start).rules))];
  });
}

/** @param {Settings} settings */
const vatNote = (settings) => note(t("billing.vat_note", { vat: communityVatText(settings).replaceAll("\n", "; ") }));

/** @param {Version[]} versions @param {Settings} settings */
export const outlookCard = (versions, settings) =>
  card(
    [t("billing.outlook"), go("settings", t("ui.change"))],
    p(t("billing.outlook_about")),
    spans(versions, later(session.community.changes_from, settings.first_day)),
    vatNote(settings),
  );

/** It fills itself in, since a large community's take a while. @param {string} month @param {string} [firstDay] */
function drafts(month, firstDay) {
  const node = el("div", { "aria-live": "polite", "aria-busy": "true" }, p(t("billing.working")));
  /** @param {{days_missing: string[], sets: import("./documents.js").DocumentSet[]}} found */
  function show({ days_missing: missing, sets }) {
    const past = missing.filter((day) => day < session.community.today);
    fill(
      node,
      past.length > 0 &&
        notice("warn", "", t("billing.missing", { count: past.length, days: listed(past.map(date), 3) })),
      setsTable(sets, t("billing.no_drafts")),
    );
  }
  get(`months/${month}/drafts`, firstDay ? { first_day: firstDay } : {})
    .then(show, (/** @type {Error} */ error) => fill(node, failure(error)))
    .finally(() => node.removeAttribute("aria-busy"));
  return node;
}

/** @param {string} month */
export const draftsCard = (month) => card(t("billing.drafts"), p(t("billing.drafts_about")), drafts(month));

/** @param {string} day @param {string} length */
function periodOf(day, length) {
  const year = day.slice(0, 4);
  return { year, quarter: `${year}-Q${Math.ceil(Number(day.slice(5, 7)) / 3)}` }[length] ?? day.slice(0, 7);
}

/**
 * Moving the first day back settles the days between within seconds, so show their prices first.
 * @param {Settings} settings As they are.
 * @param {{first_day: string}} change
 */
export async function confirmEarlierStart(settings, change) {
  /** @type {Version[]} */
  const versions = await get("rules");
  const [first, last] = [change.first_day, addDays(settings.first_day, -1)];
  const [month, current] = [periodOf(first, settings.period), versionOn(versions, session.community.today)];
  const differ = JSON.stringify(versionOn(versions, first).rules) !== JSON.stringify(current.rules);
  const open = session.community.changes_from <= first;
  async function backdate() {
    const starts = versions.map((one) => one.from_day ?? "").filter((day) => day > first && day < current.from_day);
    for (const day of [first, ...starts]) await put(`rules/${day}`, current.rules);
    document.querySelector("dialog")?.close();
    await confirmEarlierStart(settings, change);
  }
  ask(t("billing.earlier_ask", { first: date(first), last: date(last) }), {
    intro: [
      p(t("billing.earlier_intro")),
      differ && notice("warn", "", open ? t("billing.not_todays") : t("billing.not_todays_frozen")),
      spans(versions, first, last),
      vatNote(settings),
      differ && open && actions(button(t("billing.use_todays"), backdate)),
      el("h3", null, t("billing.drafts_of", { month: monthName(month) })),
      drafts(month, first),
    ],
    label: t("billing.earlier_confirm"),
    submit: () => patch("settings", change).then(() => t("ui.saved")),
  });
}

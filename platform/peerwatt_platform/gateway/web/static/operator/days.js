// The days of a month, and one day with its next step.

import { get, path } from "../api.js";
import {
  addDays,
  amount,
  currency,
  date,
  energy,
  isPast,
  kwh,
  later,
  listed,
  longDay,
  money,
  monthName,
  monthSpan,
  sentence,
  shortDay,
  thisMonth,
  tomorrow,
  when,
} from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { isMonth, monthTools } from "../shared/months.js";
import { gapsTable, uploadForAnyone, waitsForReadings } from "../shared/readings.js";
import { button } from "../ui/act.js";
import { actions, bullets, card, go, heading, link, notice, p, progress, state, tiles } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { DAY_STATES } from "../words.js";
import { stepButton } from "./steps.js";
import { priceButtons } from "./tariffs.js";

function remark(day) {
  if (day.problem) return sentence(day.problem);
  if (day.missing_prices.length) return t("days.needs_prices");
  if (waitsForReadings(day)) return t("days.meters_missing", { count: day.missing_readings });
  if (day.correction_due) return t("days.correction_due");
  if (day.state === "waiting") return t("days.ready");
  if (day.state === "open" && day.needs_plan) return t("days.to_plan", { time: when(day.gate_closure) });
  const parts = [
    day.estimated_members > 0 && t("days.meters_estimated", { count: day.estimated_members }),
    day.zeroed_members > 0 && t("upload_records.meters_zeroed", { count: day.zeroed_members }),
    day.revision > 0 && t("days.corrected"),
    day.state === "settled" && t("days.final_at", { time: when(day.challenge_until) }),
  ];
  return parts.filter(Boolean).join(". ");
}

// Where there is nothing to plan, no plan is missed.
const UNPLANNED = { open: [t("days.not_over"), ""], closed: [t("days.not_over"), ""] };
const dayState = (day) => state({ ...DAY_STATES, ...(!day.needs_plan && UNPLANNED) }, day.state);

export function daysTable(days) {
  const columns = [
    [t("ui.day"), (day) => link(`days/${day.day}`, shortDay(day.day))],
    [t("ui.state"), dayState, "text"],
    [t("ui.remark"), remark, "text"],
    [t("days.shared_kwh"), (day) => kwh(day.totals?.traded_wh), "minor"],
    [t("saving.column", { name: t("saving.trades"), currency: currency() }), (day) => amount(day.totals?.saving_micro), "minor"],
  ];
  return table(t("nav.days"), columns, [...days].reverse(), {
    none: t("days.first_day", { day: date(session.community.first_day) }),
  });
}

async function monthPage(month) {
  const { first, last } = monthSpan(month);
  const span = { first: later(first, session.community.first_day), last: last < tomorrow() ? last : tomorrow() };
  const days = span.first <= span.last ? await get("days", span) : [];
  return [heading(t("nav.days")), card([monthName(month), ...monthTools("days", month)], daysTable(days))];
}

function nextStep(day) {
  const route = `days/${day.day}`;
  const settle = (label, options) => stepButton(label, `${route}/settle`, t("days.settle_warning"), options);
  if (waitsForReadings(day))
    return [
      p(t("days.incomplete")),
      actions(
        button(t("upload.open"), uploadForAnyone, "primary"),
        settle(t("days.estimate"), { query: { estimate: true }, style: "" }),
      ),
    ];
  if (day.correction_due) return [p(t("days.changed")), actions(settle(t("days.correct")))];
  const clear = actions(stepButton(t("days.plan"), `${route}/clear`, t("days.plan_warning")));
  switch (day.state) {
    case "open":
      if (!day.needs_plan) return p(t("days.sharing"));
      return [p(t("days.open", { time: when(day.gate_closure), sent: day.forecasts, members: day.members })), clear];
    case "closed":
      return isPast(day.start) || !day.needs_plan ? p(t("days.under_way")) : [p(t("days.unplanned")), clear];
    case "cleared":
      return p(t("days.planned"));
    case "waiting":
      return [p(day.zeroed_members ? t("upload_records.zeroed_day") : t("days.complete")), actions(settle(t("days.settle")))];
    case "settled":
      if (!isPast(day.challenge_until)) return p(t("days.in_window", { time: when(day.challenge_until) }));
      return [
        p(t("check.too_late")),
        actions(stepButton(t("days.finalise"), `${route}/finalise`, t("days.finalise_warning"))),
      ];
    default:
      return p(t("days.final"));
  }
}

async function dayPage(asked) {
  const day = await get(path`days/${asked}`);
  const { totals } = day;
  const stages = [t("days.forecasts"), t("nav.plan"), t("nav.readings"), t("days.checks"), t("word.day.final")];
  const stage = { open: 0, closed: 1, cleared: 1, waiting: 2, settled: 3 }[day.state] ?? 5;
  const tools = [
    day.day > session.community.first_day && go(`days/${addDays(day.day, -1)}`, t("ui.day_before")),
    day.day < tomorrow() && go(`days/${addDays(day.day, 1)}`, t("ui.day_after")),
  ];
  return [
    heading(longDay(day.day), { back: [`days/${day.day.slice(0, 7)}`, t("nav.days")], tools }),
    !day.needs_plan ? progress(stages.slice(2), Math.max(stage - 2, 0)) : progress(stages, stage),
    day.problem && notice("bad", t("days.step_failed"), sentence(day.problem)),
    day.missing_prices.length > 0 &&
      notice(
        "warn",
        t("days.no_prices", { names: listed(day.missing_prices) }),
        ...day.missing_prices.map((name) => actions(priceButtons(name, day.day))),
      ),
    totals &&
      tiles(
        [t("ui.shared"), energy(totals.traded_wh), t("ui.for", { what: money(totals.traded_micro) })],
        totals.saving_micro !== null && [t("saving.trades"), money(totals.saving_micro), t("saving.one_part")],
        totals.margin_micro !== 0 && [t("sharing.margin"), money(totals.margin_micro), t("sharing.margin_about")],
        [t("days.drew"), energy(totals.import_wh)],
        [t("days.fed_in"), energy(totals.export_wh)],
      ),
    card([t("days.standing"), dayState(day)], nextStep(day), bullets(day.notes.map(sentence))),
    day.day < session.community.today && card(t("readings.gaps"), gapsTable(day)),
  ];
}

export const daysPage = (which = thisMonth()) => (isMonth(which) ? monthPage(which) : dayPage(which));

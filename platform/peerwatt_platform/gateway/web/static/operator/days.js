// The days of a month, and one day with its next step.

import { get, path } from "../api.js";
import {
  addDays,
  amount,
  counted,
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
import { session } from "../session.js";
import { isMonth, monthTools } from "../shared/months.js";
import { gapsTable, lacksReadings, uploadForAnyone } from "../shared/readings.js";
import { button } from "../ui/act.js";
import { actions, bullets, card, go, heading, link, notice, p, progress, state, tiles } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { DAY_STATES, isSharing } from "../words.js";
import { stepButton } from "./steps.js";
import { priceButtons } from "./tariffs.js";

function remark(day) {
  if (day.problem) return sentence(day.problem);
  if (day.missing_prices.length) return "Needs prices";
  if (day.correction_due) return "A correction is due";
  if (lacksReadings(day) && day.revision === null) return `${counted(day.missing_readings, "meter")} missing`;
  if (day.state === "waiting") return "Ready to be settled";
  if (day.state === "open" && !isSharing(day.allocation)) return `To be planned ${when(day.gate_closure)}`;
  const parts = [
    day.estimated_members > 0 && `${counted(day.estimated_members, "meter")} estimated`,
    day.revision > 0 && "Corrected",
    day.state === "settled" && `Final ${when(day.challenge_until)}`,
  ];
  return parts.filter(Boolean).join(". ");
}

// Where members only share, no plan is missed.
const UNPLANNED = { open: ["Not over", ""], closed: ["Not over", ""] };
const dayState = (day) => state({ ...DAY_STATES, ...(isSharing(day.allocation) && UNPLANNED) }, day.state);

export function daysTable(days) {
  const columns = [
    ["Day", (day) => link(`days/${day.day}`, shortDay(day.day))],
    ["State", dayState, "text"],
    ["Remark", remark, "text"],
    ["Shared, kWh", (day) => kwh(day.totals?.traded_wh), "minor"],
    [`Saved, ${currency()}`, (day) => amount(day.totals?.saving_micro), "minor"],
  ];
  return table("Days", columns, [...days].reverse(), {
    none: `The market's first day is ${date(session.community.first_day)}.`,
  });
}

async function monthPage(month) {
  const { first, last } = monthSpan(month);
  const span = { first: later(first, session.community.first_day), last: last < tomorrow() ? last : tomorrow() };
  const days = span.first <= span.last ? await get("days", span) : [];
  return [heading("Days"), card([monthName(month), ...monthTools("days", month)], daysTable(days))];
}

function nextStep(day) {
  const route = `days/${day.day}`;
  const settle = (label, options) =>
    stepButton(label, `${route}/settle`, "The bills go on the ledger, and members can then check them.", options);
  if (day.correction_due)
    return [
      p("Readings have changed since the day was settled. A correction posts the differences."),
      actions(settle("Correct the day")),
    ];
  const clear = actions(
    stepButton(
      "Plan the day",
      `${route}/clear`,
      "Planning closes the day to forecasts, and fixes its prices and terms.",
    ),
  );
  switch (day.state) {
    case "open":
      if (isSharing(day.allocation)) return p("The day is settled once it is over and its meter readings are in.");
      return [
        p(
          `Forecasts are taken until ${when(day.gate_closure)}; ${day.forecasts} of ${day.members} members have sent one. The others get one from their past readings.`,
        ),
        clear,
      ];
    case "closed":
      return isPast(day.start) || isSharing(day.allocation)
        ? p("The day is under way. It is settled from the meter readings once it is over.")
        : [p("The time for forecasts has passed, and the day has no plan yet."), clear];
    case "cleared":
      return p("Members have their plans. The day is settled once it is over and its meter readings are in.");
    case "waiting":
      if (!day.missing_readings)
        return [p("The day is over and its readings are in."), actions(settle("Settle the day"))];
      return [
        p(
          "Upload the missing readings, or settle on estimates. Estimates are marked on the bill, and corrected when the readings come.",
        ),
        actions(
          button("Upload meter files", uploadForAnyone, "primary"),
          settle("Settle on estimates", { query: { estimate: true }, style: "" }),
        ),
      ];
    case "settled":
      if (!isPast(day.challenge_until))
        return p(
          `Members can check and challenge their bills until ${when(day.challenge_until)}. The day then becomes final.`,
        );
      return [
        p("The time for challenges has passed."),
        actions(stepButton("Make it final", `${route}/finalise`, "The amounts move into the members' balances.")),
      ];
    default:
      return p("The day is final. If a better reading comes, a correction posts the difference.");
  }
}

async function dayPage(asked) {
  const day = await get(path`days/${asked}`);
  const { totals } = day;
  const stages = ["Forecasts", "Plan", "Readings", "Checks", "Final"];
  const stage = { open: 0, closed: 1, cleared: 1, waiting: 2, settled: 3 }[day.state] ?? 5;
  const tools = [
    day.day > session.community.first_day && go(`days/${addDays(day.day, -1)}`, "← Day before"),
    day.day < tomorrow() && go(`days/${addDays(day.day, 1)}`, "Day after →"),
  ];
  return [
    heading(longDay(day.day), { back: [`days/${day.day.slice(0, 7)}`, "Days"], tools }),
    isSharing(day.allocation) ? progress(stages.slice(2), Math.max(stage - 2, 0)) : progress(stages, stage),
    day.problem && notice("bad", "The last step failed", sentence(day.problem)),
    day.missing_prices.length > 0 &&
      notice(
        "warn",
        `Prices are missing: ${listed(day.missing_prices)}`,
        ...day.missing_prices.map((name) => actions(priceButtons(name, day.day))),
      ),
    totals &&
      tiles(
        ["Shared locally", energy(totals.traded_wh), `for ${money(totals.traded_micro)}`],
        totals.saving_micro !== null && ["Saved together", money(totals.saving_micro), "before monthly charges"],
        ["Meters drew", energy(totals.import_wh)],
        ["Meters fed in", energy(totals.export_wh)],
      ),
    card(["Where it stands", dayState(day)], nextStep(day), bullets(day.notes.map(sentence))),
    day.day < session.community.today && card("Missing readings", gapsTable(day)),
  ];
}

export const daysPage = (which = thisMonth()) => (isMonth(which) ? monthPage(which) : dayPage(which));

// Months, their statements, and payments.

import { download, get, memberPath } from "../api.js";
import { objectionsCard, ruleOnMonth } from "../billing/objections.js";
import { draftsCard, outlookCard } from "../billing/outlook.js";
import { correctionsCard } from "../billing/price_corrections.js";
import { amount, currency, isPast, listed, monthName, sentence, when } from "../format.js";
import { t } from "../labels.js";
import { savingCard, wholeSaving } from "../shared/saving.js";
import { paymentsTable, statementsTable } from "../shared/statements.js";
import { button } from "../ui/act.js";
import { actions, card, go, heading, link, p, state } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { MONTH_STATES, partyName } from "../words.js";
import { recordPayment } from "./payments.js";
import { stepButton } from "./steps.js";

function remark(month) {
  if (month.problem) return sentence(month.problem);
  if (month.objections.length) return t("months.by", { names: listed(month.objections.map(partyName)) });
  if (month.state === "proposed") return t("months.until", { time: when(month.object_until) });
  return month.state === "billed"
    ? t("months.statements", { count: month.statements })
    : t("months.days_final", { final: month.days_final, days: month.days });
}

function tool(month) {
  const name = monthName(month.month);
  const step = (label, warning) =>
    stepButton(label, `months/${month.month}/bill`, warning, { style: "", name: `${label}: ${name}` });
  if (month.objections.length)
    return button(t("months.approve_more"), () => ruleOnMonth(month), "", t("months.approve_named", { name }));
  if (month.state === "running" || (month.state === "waiting" && month.days_final < month.days))
    return go(`billing/${month.month}`, t("billing.drafts"));
  if (month.state === "proposed")
    return isPast(month.object_until) && step(t("months.issue"), t("months.issue_warning"));
  return month.state !== "billed" && step(t("months.bill"), t("months.bill_warning"));
}

async function monthPage(month) {
  const [statements, months] = await Promise.all([get("statements", { month }), get("months")]);
  const billed = months.find((one) => one.month === month)?.state === "billed";
  const save = button(t("months.csv"), () =>
    download("statements", { month, format: "csv" }, `statements-${month}.csv`),
  );
  const routeOf = (one) => `${memberPath(one.member)}/${one.number}`;
  return [
    heading(monthName(month), { back: ["billing", t("nav.billing")], tools: statements.length > 0 && save }),
    !billed && draftsCard(month),
    card(
      t("statement.list"),
      statementsTable(statements, routeOf, {
        named: true,
        ofOthers: true,
        none: t("months.none_issued"),
      }),
    ),
  ];
}

export async function billingPage(month) {
  if (month) return monthPage(month);
  const [months, payments, versions, settings, corrections, objected] = await Promise.all(
    ["months", "payments", "rules", "settings", "price-corrections", "ledger/objections"].map((route) => get(route)),
  );
  const columns = [
    [t("ui.month"), (one) => link(`billing/${one.month}`, monthName(one.month))],
    [t("ui.state"), (one) => state(MONTH_STATES, one.state), "text"],
    [t("ui.remark"), remark, "text"],
    [
      t("saving.column", { name: t("saving.whole"), currency: currency() }),
      (one) => amount(one.saving_micro === null ? null : wholeSaving(one)),
      "minor",
    ],
    ["", (one) => actions(tool(one))],
  ];
  return [
    heading(t("nav.billing")),
    card(
      t("months.title"),
      p(t("months.how")),
      table(
        t("months.title"),
        columns,
        [...months].sort((a, b) => b.month.localeCompare(a.month)),
        { none: t("months.none") },
      ),
    ),
    objectionsCard(months, objected),
    savingCard(months.filter((one) => one.saving_micro !== null)),
    outlookCard(versions, settings),
    correctionsCard(corrections),
    card(
      [t("statement.payments"), button(t("months.record_payment"), () => recordPayment(), "primary")],
      paymentsTable(payments, { named: true }),
    ),
  ];
}

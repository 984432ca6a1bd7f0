// Months, their statements, and payments.

import { download, get, memberPath, post } from "../api.js";
import { amount, counted, currency, isPast, listed, monthName, sentence, when } from "../format.js";
import { paymentsTable, statementsTable } from "../shared/statements.js";
import { ask, button } from "../ui/act.js";
import { actions, card, heading, link, p, state } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { MONTH_STATES } from "../words.js";
import { recordPayment } from "./payments.js";
import { previewButton, stepButton } from "./steps.js";

function remark(month) {
  if (month.problem) return sentence(month.problem);
  if (month.state === "objected") return `By ${listed(month.objections)}`;
  if (month.state === "proposed") return `Until ${when(month.object_until)}`;
  return month.state === "billed"
    ? counted(month.statements, "statement")
    : `${month.days_final} of ${month.days} days final`;
}

const approve = (month) =>
  ask(`Bill ${monthName(month.month)} in spite of the objection?`, {
    intro: `Speak to ${listed(month.objections)} first. If a reading was wrong, upload the right one instead. Your approval is recorded on the ledger.`,
    label: "Approve",
    submit: async () => sentence((await post(`months/${month.month}/approve`)).summary),
  });

function tool(month) {
  const name = monthName(month.month);
  const step = (label, warning) =>
    stepButton(label, `months/${month.month}/bill`, warning, { style: "", name: `${label}: ${name}` });
  if (month.state === "running" || (month.state === "waiting" && month.days_final < month.days))
    return month.saving_micro !== null && previewButton(`${name}, so far`, `months/${month.month}/bill`);
  if (month.state === "objected") return button("Approve…", () => approve(month), "", `Approve ${name}`);
  if (month.state === "proposed")
    return isPast(month.object_until) && step("Issue statements", "A statement never changes once it is issued.");
  return (
    month.state !== "billed" &&
    step(
      "Bill the month",
      "The month-end amounts go on the ledger. Statements follow when the time for objections has passed.",
    )
  );
}

async function monthPage(month) {
  const statements = await get("statements", { month });
  const save = button("Download as CSV", () =>
    download("statements", { month, format: "csv" }, `statements-${month}.csv`),
  );
  const routeOf = (one) => `${memberPath(one.member)}/${one.number}`;
  return [
    heading(monthName(month), { back: ["billing", "Billing"], tools: statements.length > 0 && save }),
    card(
      "Statements",
      statementsTable(statements, routeOf, {
        named: true,
        ofOthers: true,
        none: "None has been issued for this month.",
      }),
    ),
  ];
}

export async function billingPage(month) {
  if (month) return monthPage(month);
  const [months, payments] = await Promise.all([get("months"), get("payments")]);
  const columns = [
    ["Month", (one) => (one.statements ? link(`billing/${one.month}`, monthName(one.month)) : monthName(one.month))],
    ["State", (one) => state(MONTH_STATES, one.state), "text"],
    ["Remark", remark, "text"],
    [`Saved, ${currency()}`, (one) => amount(one.saving_micro), "minor"],
    ["", (one) => actions(tool(one))],
  ];
  return [
    heading("Billing"),
    card(
      "Months",
      p(
        "When all its days are final, a month's guarantee, shares and VAT go on the ledger. Members have time to object, and then the statements are issued.",
      ),
      table(
        "Months",
        columns,
        [...months].sort((a, b) => b.month.localeCompare(a.month)),
        { none: "The first month has not begun." },
      ),
    ),
    card(
      ["Payments", button("Record a payment", () => recordPayment(), "primary")],
      paymentsTable(payments, { named: true }),
    ),
  ];
}

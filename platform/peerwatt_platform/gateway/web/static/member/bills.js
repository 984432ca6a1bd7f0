// A member's statements, the months that are not billed yet, and payments.

import { get, memberPath, post } from "../api.js";
import { amount, counted, currency, kwh, money, monthName, when } from "../format.js";
import { session } from "../session.js";
import {
  due,
  outstanding,
  outstandingTile,
  paymentsTable,
  statementPage,
  statementsTable,
} from "../shared/statements.js";
import { ask, button } from "../ui/act.js";
import { actions, card, heading, note, p, state, tiles } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { MONTH_STATES } from "../words.js";

const OUTLOOK = {
  running: "The month is not over. The guarantee and the shares are worked out again at its end.",
  waiting: "The month is over. It is billed once all its days are final.",
  objected: "A member has objected, so the month waits until the operator has looked into it.",
};

function object(own, month) {
  ask(`Object to ${monthName(month)}?`, {
    intro:
      "This holds up everyone's statement for the month until the operator has looked into it. Tell the operator what you think is wrong.",
    label: "Object",
    style: "danger",
    submit: () => post(`${own}/months/${month}/objection`).then(() => "Your objection is on the ledger."),
  });
}

function monthCard(own, month) {
  const columns = [
    ["Item", (line) => line.text],
    ["kWh", (line) => (line.energy_wh === null ? "" : kwh(line.energy_wh))],
    [currency(), (line) => amount(-line.amount_micro)],
  ];
  return card(
    [`${monthName(month.month)}, so far`, state(MONTH_STATES, month.state)],
    p(
      due(month.total_micro),
      ` for ${counted(month.days, "day")}. `,
      OUTLOOK[month.state] ?? `You can object to the month-end amounts until ${when(month.object_until)}.`,
    ),
    table(monthName(month.month), columns, month.lines, { none: "You have traded nothing yet." }),
    note("An amount with a minus sign is in your favour."),
    month.state === "proposed" && actions(button("Object to this month", () => object(own, month.month), "danger")),
  );
}

export async function billsPage(number) {
  const { member: id } = session.me;
  if (number) return statementPage(id, number, ["bills", "Your bills"]);
  const own = memberPath(id);
  const [member, months, statements, payments] = await Promise.all([
    get(own),
    get(`${own}/months`),
    get(`${own}/statements`),
    get(`${own}/payments`),
  ]);
  return [
    heading("Your bills", {
      lead: "The community bills what you trade with neighbours. Your supplier still bills what comes from the grid.",
    }),
    tiles(outstandingTile(outstanding(statements, payments)(id)), [
      "On the ledger",
      money(Math.abs(member.balance_micro)),
      `${member.balance_micro > 0 ? "in your favour, " : member.balance_micro < 0 ? "against you, " : ""}counting final days that are not billed yet`,
    ]),
    card(
      "Statements",
      statementsTable(statements, (one) => `bills/${one.number}`, {
        none: "Your first statement comes some days after the month ends.",
      }),
    ),
    months.filter((month) => month.state !== "billed" && month.days > 0).map((month) => monthCard(own, month)),
    card("Payments", paymentsTable(payments)),
  ];
}

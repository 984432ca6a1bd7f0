// A member's statements, the months that are not billed yet, and payments.

import { get, memberPath } from "../api.js";
import { documentTable } from "../billing/documents.js";
import { object, ownObjectionsCard } from "../billing/objections.js";
import { correctionsCard } from "../billing/price_corrections.js";
import { monthName, when } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { due, outstandingTile, statementPage } from "../shared/statements.js";
import { accountCard } from "../treasury/account.js";
import { documentsTable } from "../treasury/documents.js";
import { personalDataCard } from "../treasury/personal_data.js";
import { button } from "../ui/act.js";
import { actions, card, details, empty, heading, note, p, state, tiles } from "../ui/parts.js";
import { MONTH_STATES } from "../words.js";

const OUTLOOK = {
  running: t("my_bills.running"),
  waiting: t("my_bills.waiting"),
  objected: t("my_bills.objected"),
};

function monthCard(own, month) {
  return card(
    [t("months.so_far", { month: monthName(month.month) }), state(MONTH_STATES, month.state)],
    p(
      t("my_bills.draft", { count: month.days }),
      " ",
      OUTLOOK[month.state] ?? t("my_bills.object_until", { time: when(month.object_until) }),
    ),
    month.documents.length
      ? details(t("billing.show_draft"), month.documents.map(documentTable))
      : empty(t("my_bills.no_trades")),
    month.can_object && actions(button(t("my_bills.object_month"), () => object(own, month.month), "danger")),
  );
}

export async function billsPage(number) {
  const { member: id } = session.me;
  if (number) return statementPage(id, number, ["bills", t("my_bills.title")]);
  const own = memberPath(id);
  const [months, statements, account, corrections] = await Promise.all([
    get(`${own}/months`),
    get(`${own}/documents`),
    get(`${own}/account`),
    get("price-corrections"),
  ]);
  return [
    heading(t("my_bills.title"), {
      lead: t("my_bills.lead"),
    }),
    tiles(outstandingTile(account.balance_micro)),
    card(
      t("statement.list"),
      documentsTable(statements, (one) => `bills/${one.statement}`, {
        none: t("statement.first"),
      }),
      months
        .filter((month) => month.waiting_micro)
        .map((month) =>
          note(t("billing.waiting", { month: monthName(month.month), amount: due(month.waiting_micro) })),
        ),
    ),
    months.filter((month) => month.state !== "billed" && month.days > 0).map((month) => monthCard(own, month)),
    ownObjectionsCard(months.flatMap((month) => month.objections)),
    correctionsCard(corrections),
    accountCard(account),
    personalDataCard({ id }),
  ];
}

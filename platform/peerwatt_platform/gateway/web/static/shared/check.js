// The button that checks a bill against the ledger, and challenges it if it is wrong.

import { post } from "../api.js";
import { money, sentence, shortDay } from "../format.js";
import { t } from "../labels.js";
import { button, failure } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { bullets, details, note, notice, p } from "../ui/parts.js";

const owed = (micro) =>
  micro > 0 ? t("check.in_favour", { amount: money(micro) }) : t("check.to_pay", { amount: money(-micro) });

function right(checks) {
  const { balance_micro: balance, pending_micro: pending } = checks.at(-1);
  const account = note(t("check.whole_account", { balance: money(balance), pending: money(pending) }));
  if (checks.length > 1)
    return notice("good", t("check.all_right", { count: checks.length }), t("check.all_right_why"), account);
  return notice("good", t("check.right"), t("check.right_why"), note(owed(checks[0].ledger_micro)), account);
}

function wrong(check) {
  const bill = check.day ? t("check.bill_for", { day: shortDay(check.day) }) : t("check.this_bill");
  const problems = bullets(check.problems.map(sentence));
  if (check.voided.length) {
    const next = t("check.voided_why");
    return notice(
      "warn",
      t("check.voided", { bill }),
      next,
      details(t("check.findings", { count: check.problems.length }), problems),
    );
  }
  return notice("bad", t("check.differs", { bill }), problems, t("check.differs_why"));
}

/** Each bill is {route, day}. Returns the button, and the place where it answers. */
export function checker(label, bills) {
  const result = el("div", { role: "status" });
  async function run() {
    // Hidden from screen readers, which would read out every step.
    const count = el("span", { "aria-hidden": "true" });
    fill(result, notice("info", "", p(t("check.checking"), count)));
    const checks = [];
    try {
      for (const { route, day } of bills) {
        if (bills.length > 1) count.textContent = ` ${checks.length + 1} / ${bills.length}`;
        checks.push({ day, ...(await post(`${route}/check`, { challenge: true })) });
      }
      fill(result, checks.every((check) => check.ok) ? right(checks) : checks.filter((check) => !check.ok).map(wrong));
    } catch (error) {
      fill(result, checks.filter((check) => !check.ok).map(wrong), failure(error));
    }
  }
  return { button: button(label, run, "primary"), result };
}

export const receiptNote = () =>
  details(
    t("check.elsewhere"),
    p(t("check.elsewhere_how")),
    p(
      el(
        "code",
        null,
        `peerwatt verify RECEIPT.json --rpc ${location.protocol}//x:TOKEN@${location.host}${location.pathname}v1/rpc`,
      ),
    ),
    note(t("check.private")),
  );

// The button that checks a bill against the ledger, and challenges it if it is wrong.

import { post } from "../api.js";
import { counted, money, number, sentence, shortDay } from "../format.js";
import { button, failure } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { bullets, details, note, notice, p } from "../ui/parts.js";

const owed = (micro) => `${money(Math.abs(micro))} ${micro > 0 ? "in your favour" : "to pay"}`;

function right(checks) {
  const block = `as of block ${number(checks.at(-1).block, 0)}`;
  if (checks.length > 1)
    return notice(
      "good",
      `All ${checks.length} days are right`,
      "Each agrees with your readings, the agreed prices and the ledger.",
    );
  return notice(
    "good",
    "This bill is right",
    "It agrees with the meter readings, the agreed prices and the ledger.",
    note(`On the ledger: ${owed(checks[0].ledger_micro)}, ${block}.`),
  );
}

function wrong(check) {
  const bill = check.day ? `The bill for ${shortDay(check.day)}` : "This bill";
  const problems = bullets(check.problems.map(sentence));
  if (check.voided.length) {
    const next =
      "The ledger has cancelled it, so it costs you nothing. The day must be settled again, and you can then check the new bill.";
    return notice(
      "warn",
      `${bill} was wrong, and your challenge succeeded`,
      next,
      details(`What was wrong (${counted(check.problems.length, "finding")})`, problems),
    );
  }
  return notice(
    "bad",
    `${bill} does not agree with the ledger`,
    problems,
    "If it has just been challenged, check it again once it is settled anew. Otherwise download the receipt, which is your proof, and ask the operator for a correction.",
  );
}

/** Each bill is {route, day}. Returns the button, and the place where it answers. */
export function checker(label, bills) {
  const result = el("div", { role: "status" });
  async function run() {
    // Hidden from screen readers, which would read out every step.
    const count = el("span", { "aria-hidden": "true" });
    fill(result, notice("info", "", p("Checking against the ledger…", count)));
    const checks = [];
    try {
      for (const { route, day } of bills) {
        if (bills.length > 1) count.textContent = ` ${checks.length + 1} of ${bills.length}`;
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
    "Check it without trusting this site",
    p(
      "The button asks the community's own server. With the receipt, you or anyone you trust can do the same sums on another computer. Make a device token under Access, and put it in place of TOKEN:",
    ),
    p(
      el(
        "code",
        null,
        `peerwatt verify RECEIPT.json --rpc ${location.protocol}//x:TOKEN@${location.host}${location.pathname}v1/rpc`,
      ),
    ),
    note("A receipt shows when you used power, so share it with care."),
  );

// The button that checks a bill against the ledger, and challenges it if it is wrong.

import { post } from "../api.js";
import { t } from "../labels.js";
import { button, failure } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { details, note, notice, p } from "../ui/parts.js";
import { checkResult } from "./check_result.js";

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
      fill(result, checkResult(checks, true));
    } catch (error) {
      fill(result, checkResult(checks, false), failure(error));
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

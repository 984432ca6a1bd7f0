// Recording what has gone through the bank.

import { get, post } from "../api.js";
import { currency, date, money } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { balanceText, outstanding } from "../shared/statements.js";
import { ask } from "../ui/act.js";
import { choice, day, decimal, text } from "../ui/fields.js";
import { SHARED_STORAGE, partyName } from "../words.js";

export async function recordPayment(member) {
  const [members, statements, payments] = await Promise.all([get("members"), get("statements"), get("payments")]);
  const open = outstanding(statements, payments);
  const option = ({ id }) => [id, open(id) ? `${partyName(id)} · ${balanceText(open(id))}` : partyName(id)];
  const among = [...members.filter((one) => one.id !== SHARED_STORAGE).map(option), ["dno", partyName("dno")]];
  let warnedOf;
  ask(t("months.record_payment"), {
    intro: t("months.record_intro"),
    fields: [
      choice("member", t("ui.member"), {
        among: member ? among : [["", t("months.choose")], ...among],
        initial: member,
        wide: true,
      }),
      choice("way", t("months.direction"), {
        among: [
          ["in", t("months.paid_in")],
          ["out", t("months.paid_out")],
        ],
      }),
      decimal("amount", t("months.amount"), { unit: currency(), min: 0.000001 }),
      day("day", t("ui.day"), { initial: session.community.today }),
      text("reference", t("months.reference"), { hint: t("months.reference_hint") }),
    ],
    label: t("months.record"),
    async submit({ way, amount, ...payment }) {
      const micro = Math.round(amount * 1e6);
      const signed = way === "in" ? micro : -micro;
      const twin = payments.find(
        (one) =>
          one.member === payment.member &&
          one.amount_micro === signed &&
          Math.abs(Date.parse(one.day) - Date.parse(payment.day)) <= 14 * 86_400_000,
      );
      if (twin && twin !== warnedOf) {
        warnedOf = twin;
        throw new Error(t("account.booked_already", { day: date(twin.day), amount: money(micro) }));
      }
      await post("payments", { ...payment, amount_micro: signed });
      const recorded = { amount: money(micro), name: partyName(payment.member) };
      return way === "in" ? t("months.recorded_in", { ...recorded }) : t("months.recorded_out", { ...recorded });
    },
  });
}

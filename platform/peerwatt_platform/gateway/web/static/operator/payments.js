// Recording what has gone through the bank.

import { get, post } from "../api.js";
import { currency, money } from "../format.js";
import { session } from "../session.js";
import { balanceText, outstanding } from "../shared/statements.js";
import { ask } from "../ui/act.js";
import { choice, day, decimal, text } from "../ui/fields.js";
import { SHARED_STORAGE, partyName } from "../words.js";

export async function recordPayment(member) {
  const [members, statements, payments] = await Promise.all([get("members"), get("statements"), get("payments")]);
  const open = outstanding(statements, payments);
  const option = ({ id }) => [id, open(id) ? `${id} · ${balanceText(open(id))}` : id];
  const among = [...members.filter((one) => one.id !== SHARED_STORAGE).map(option), ["dno", partyName("dno")]];
  ask("Record a payment", {
    intro:
      "Peerwatt moves no money: enter what your bank statement shows. To undo a mistake, record the opposite payment.",
    fields: [
      choice("member", "Member", { among: member ? among : [["", "Choose…"], ...among], initial: member, wide: true }),
      choice("way", "Direction", {
        among: [
          ["in", "Paid to the community"],
          ["out", "Paid out by the community"],
        ],
      }),
      decimal("amount", "Amount", { unit: currency(), min: 0.000001 }),
      day("day", "Day", { initial: session.community.today }),
      text("reference", "Bank reference", { hint: "Each is recorded only once." }),
    ],
    label: "Record",
    async submit({ way, amount, ...payment }) {
      const micro = Math.round(amount * 1e6);
      await post("payments", { ...payment, amount_micro: way === "in" ? micro : -micro });
      return `Recorded: ${money(micro)} ${way === "in" ? "from" : "to"} ${partyName(payment.member)}.`;
    },
  });
}

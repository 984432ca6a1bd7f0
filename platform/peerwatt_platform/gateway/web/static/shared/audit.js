// What an auditor last signed, and how an auditor starts.

import { get } from "../api.js";
import { date } from "../format.js";
import { locale, t } from "../labels.js";
import { el } from "../ui/dom.js";
import { card, p } from "../ui/parts.js";

/**
 * Return the card, or false where there is nothing to tell.
 * @param {string} role The reader's.
 */
export async function auditCard(role) {
  const signed = await get("audit/cosignature");
  const gateway = location.origin + location.pathname.replace(/\/$/, "");
  const command = `PEERWATT_TOKEN=TOKEN peerwatt audit my-audit --gateway ${gateway} --challenge --serve`;
  const parts = [
    role === "auditor" && [p(t("audit.how", { button: t("access.new_token") })), p(el("code", null, command))],
    signed && [
      p(t("audit.cosigned", { day: date(signed.received), block: signed.head.number.toLocaleString(locale) })),
      p(el("code", null, signed.head.signer)),
    ],
  ].filter(Boolean);
  return parts.length > 0 && card(t("audit.card"), ...parts.flat());
}

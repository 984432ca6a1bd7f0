// A member's own equipment, and the terms that the operator has set.

import { get, memberPath } from "../api.js";
import { date } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { assetsCard } from "../shared/assets.js";
import { unconfirmedNotice } from "../shared/confirmation.js";
import { tariffFacts, versionOn } from "../shared/tariff.js";
import { card, columns, facts, heading, note } from "../ui/parts.js";
import { ALLOCATIONS, PRICE_RULES, partyName } from "../words.js";

export async function equipmentPage() {
  const { today, pricing, allocation } = session.community;
  const [member, tariffs] = await Promise.all([get(memberPath(session.me.member)), get("tariffs")]);
  const { terms } = versionOn(member.history, today);
  const versions = tariffs.filter((one) => one.name === terms.tariff);
  const coming = versions.find((one) => one.from_day > today);
  return [
    heading(t("my_terms.title"), {
      lead: t("my_terms.lead"),
    }),
    await unconfirmedNotice(member.id),
    assetsCard(member),
    columns(
      versions.length > 0 &&
        card(
          t("my_terms.tariff", { name: terms.tariff }),
          tariffFacts(versionOn(versions, today).tariff),
          coming && note(t("my_terms.changes", { day: date(coming.from_day) })),
        ),
      card(
        t("my_terms.membership"),
        facts(
          [t("ui.member"), partyName(member.id)],
          [t("ui.address"), member.details.address],
          [t("ui.metering_points"), member.details.metering_points.join(", ")],
          [t("settings.allocation"), ALLOCATIONS[allocation]],
          [t("settings.pricing"), PRICE_RULES[pricing] ?? pricing],
        ),
        note(t("my_terms.wrong")),
      ),
    ),
  ];
}

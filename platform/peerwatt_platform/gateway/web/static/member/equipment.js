// A member's own equipment, and the terms that the operator has set.

import { get, memberPath } from "../api.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { assetsCard } from "../shared/assets.js";
import { unconfirmedNotice } from "../shared/confirmation.js";
import { tariffFacts, versionOn } from "../shared/tariff.js";
import { timelineOf, versionsOf } from "../shared/timeline.js";
import { card, columns, facts, heading, note, p } from "../ui/parts.js";
import { ALLOCATIONS, PRICE_RULES, partyName, tariffName } from "../words.js";

export async function equipmentPage() {
  const { pricing, allocation } = session.community;
  const [member, tariffs] = await Promise.all([get(memberPath(session.me.member)), get("tariffs")]);
  const days = [...new Set([...member.history, ...tariffs].map((one) => one.from_day ?? ""))].sort();
  const tariffOn = ({ from_day }) => {
    const { tariff: name } = versionOn(member.history, from_day).terms;
    return { name, tariff: versionOn(tariffs.filter((one) => one.name === name), from_day)?.tariff };
  };
  const own = days.filter((day) => day >= (member.first_day ?? "")).map((from_day) => ({ from_day }));
  const versions = versionsOf(own, tariffOn);
  const describe = ({ keys: { name, tariff } }) => [p(tariffName(name)), tariff && tariffFacts(tariff)];
  return [
    heading(t("my_terms.title"), {
      lead: t("my_terms.lead"),
    }),
    await unconfirmedNotice(member.id),
    assetsCard(member),
    columns(
      versions.some((one) => one.keys.tariff) && card(t("my_terms.tariff"), timelineOf({ versions }, describe)),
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

// A member's own equipment, and the terms that the operator has set.

import { get, memberPath } from "../api.js";
import { date } from "../format.js";
import { session } from "../session.js";
import { assetsCard } from "../shared/assets.js";
import { tariffFacts, versionOn } from "../shared/tariff.js";
import { card, columns, facts, heading, note } from "../ui/parts.js";
import { ALLOCATIONS, PRICE_RULES } from "../words.js";

export async function equipmentPage() {
  const { today, pricing, allocation } = session.community;
  const [member, tariffs] = await Promise.all([get(memberPath(session.me.member)), get("tariffs")]);
  const { terms } = versionOn(member.history, today);
  const versions = tariffs.filter((one) => one.name === terms.tariff);
  const coming = versions.find((one) => one.from_day > today);
  return [
    heading("Your equipment and terms", {
      lead: "The plan counts on what you list here. Solar panels need no entry: your meter shows what they make.",
    }),
    assetsCard(member),
    columns(
      card(
        `Your grid tariff: ${terms.tariff}`,
        versions.length > 0 && tariffFacts(versionOn(versions, today).tariff),
        coming && note(`It changes on ${date(coming.from_day)}.`),
      ),
      card(
        "Your membership",
        facts(
          ["Member", member.id],
          ["Address", member.details.address],
          ["Metering points", member.details.metering_points.join(", ")],
          ["Power is shared", ALLOCATIONS[allocation]],
          ["Local price", PRICE_RULES[pricing] ?? pricing],
        ),
        note("Is something wrong here, or in your tariff? Tell the operator."),
      ),
    ),
  ];
}

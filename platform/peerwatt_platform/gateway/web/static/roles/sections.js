// What the meter authority, the network operator and a monitor can open.

import { get } from "../api.js";
import { t } from "../labels.js";
import { accessPage } from "../shared/access.js";
import { faultsPage } from "../shared/faults.js";
import { networkPage } from "../shared/network.js";
import { readingsPage } from "../shared/readings.js";
import { card, heading } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";

async function connectionsPage() {
  const { connections } = await get("network");
  const columns = [
    [t("ui.member"), (one) => partyName(one.member)],
    [t("ui.feeder"), (one) => one.feeder ?? "–", "text"],
    [t("ui.metering_points"), (one) => one.metering_points.join(", ") || "–", "text"],
  ];
  const search = (one) => [one.member, one.feeder, ...one.metering_points].join(" ");
  return [
    heading(t("nav.connections"), {
      lead: t("nav.connections_lead"),
    }),
    card(t("nav.members"), table(t("nav.connections"), columns, connections, { search })),
  ];
}

export function sections(role) {
  const connections = ["connections", t("nav.connections"), connectionsPage];
  const own = {
    meter_authority: [["readings", t("nav.readings"), readingsPage], connections],
    dno: [["faults", t("nav.faults"), faultsPage], ["network", t("network.title"), networkPage], connections],
  };
  return [...(own[role] ?? []), ["access", t("nav.access"), accessPage]];
}

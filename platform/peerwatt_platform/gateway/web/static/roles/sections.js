// What the meter authority, the network operator and a monitor can open.

import { get } from "../api.js";
import { accessPage } from "../shared/access.js";
import { faultsPage } from "../shared/faults.js";
import { readingsPage } from "../shared/readings.js";
import { card, heading } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";

async function connectionsPage() {
  const { connections } = await get("network");
  const columns = [
    ["Member", (one) => partyName(one.member)],
    ["Feeder", (one) => one.feeder ?? "–", "text"],
    ["Metering points", (one) => one.metering_points.join(", ") || "–", "text"],
  ];
  const search = (one) => [one.member, one.feeder, ...one.metering_points].join(" ");
  return [
    heading("Connections", {
      lead: "The operator keeps this list. Meter files are matched by metering point, or else by the member's id.",
    }),
    card("Members", table("Connections", columns, connections, { search })),
  ];
}

export function sections(role) {
  const connections = ["connections", "Connections", connectionsPage];
  const own = {
    meter_authority: [["readings", "Readings", readingsPage], connections],
    dno: [["faults", "Faults", faultsPage], connections],
  };
  return [...(own[role] ?? []), ["access", "Access", accessPage]];
}

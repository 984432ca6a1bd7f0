// What the operator can open.

import { accessPage } from "../shared/access.js";
import { faultsPage } from "../shared/faults.js";
import { readingsPage } from "../shared/readings.js";
import { billingPage } from "./billing.js";
import { daysPage } from "./days.js";
import { membersPage } from "./members.js";
import { overviewPage } from "./overview.js";
import { settingsPage } from "./settings.js";
import { tariffsPage } from "./tariffs.js";

export const sections = () => [
  ["overview", "Overview", overviewPage],
  ["days", "Days", daysPage],
  ["readings", "Readings", readingsPage],
  ["members", "Members", membersPage],
  ["tariffs", "Tariffs", tariffsPage],
  ["billing", "Billing", billingPage],
  ["faults", "Faults", faultsPage],
  ["access", "Access", accessPage],
  ["settings", "Settings", settingsPage],
];

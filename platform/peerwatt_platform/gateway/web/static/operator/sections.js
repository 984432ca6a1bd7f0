// What the operator can open.

import { guideSections } from "../guide/finishing.js";
import { t } from "../labels.js";
import { accessPage } from "../shared/access.js";
import { faultsPage } from "../shared/faults.js";
import { networkPage } from "../shared/network.js";
import { readingsPage } from "../shared/readings.js";
import { bankPage } from "../treasury/bank.js";
import { mailPage } from "../treasury/mail.js";
import { importPage } from "../treasury/member_import.js";
import { monthPage } from "../treasury/month.js";
import { automationPage } from "./automation.js";
import { billingPage } from "./billing.js";
import { daysPage } from "./days.js";
import { membersPage } from "./members.js";
import { overviewPage } from "./overview.js";
import { settingsPage } from "./settings.js";
import { tariffsPage } from "./tariffs.js";

export const sections = async () => [
  ...(await guideSections()),
  ["overview", t("nav.overview"), overviewPage],
  ["month", t("treasury.title"), monthPage],
  ["bank", null, bankPage],
  ["mail", null, mailPage],
  ["automation", null, automationPage],
  ["import", null, importPage],
  ["days", t("nav.days"), daysPage],
  ["readings", t("nav.readings"), readingsPage],
  ["members", t("nav.members"), membersPage],
  ["tariffs", t("nav.tariffs"), tariffsPage],
  ["billing", t("nav.billing"), billingPage],
  ["faults", t("nav.faults"), faultsPage],
  ["network", t("network.title"), networkPage],
  ["access", t("nav.access"), accessPage],
  ["settings", t("nav.settings"), settingsPage],
];

// What a member can open.

import { t } from "../labels.js";
import { session } from "../session.js";
import { accessPage } from "../shared/access.js";
import { SHARED_STORAGE } from "../words.js";
import { billsPage } from "./bills.js";
import { daysPage } from "./days.js";
import { equipmentPage } from "./equipment.js";
import { homePage } from "./home.js";
import { planPage } from "./plan.js";

export function sections() {
  const [plan, days, access] = [
    ["plan", t("nav.plan"), planPage],
    ["days", t("nav.days"), daysPage],
    ["access", t("nav.access"), accessPage],
  ];
  if (session.me.member === SHARED_STORAGE) return [plan, days, access];
  if (!session.community.needs_plan) plan[1] = null;
  return [
    ["home", t("nav.home"), homePage],
    plan,
    days,
    ["bills", t("nav.bills"), billsPage],
    ["equipment", t("nav.equipment"), equipmentPage],
    access,
  ];
}

// What a member can open.

import { session } from "../session.js";
import { accessPage } from "../shared/access.js";
import { SHARED_STORAGE, isSharing } from "../words.js";
import { billsPage } from "./bills.js";
import { daysPage } from "./days.js";
import { equipmentPage } from "./equipment.js";
import { homePage } from "./home.js";
import { planPage } from "./plan.js";

export function sections() {
  const [plan, days, access] = [["plan", "Plan", planPage], ["days", "Days", daysPage], ["access", "Access", accessPage]];
  if (session.me.member === SHARED_STORAGE) return [plan, days, access];
  const planned = isSharing(session.community.allocation) ? [] : [plan];
  return [["home", "Home", homePage], ...planned, days, ["bills", "Bills", billsPage], ["equipment", "Equipment", equipmentPage], access];
}

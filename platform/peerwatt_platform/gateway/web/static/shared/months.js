// Leafing through a list month by month.

import { addMonths, tomorrow } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { go } from "../ui/parts.js";

export const isMonth = (text) => /^\d{4}-\d\d$/.test(text);

export const monthTools = (route, month) => [
  month > session.community.first_day.slice(0, 7) && go(`${route}/${addMonths(month, -1)}`, t("ui.earlier")),
  month < tomorrow().slice(0, 7) && go(`${route}/${addMonths(month, 1)}`, t("ui.later")),
];

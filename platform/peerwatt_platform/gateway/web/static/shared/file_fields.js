// The fields for what a meter file or a price file may leave open. The reader's refusals name them by their labels.

import { t } from "../labels.js";
import { choice, decimal, text } from "../ui/fields.js";

const UNITS = ["kWh", "Wh", "MWh", "kW", "W", "MW"];

/**
 * @param {string} key
 * @param {string} label
 * @param {string[][]} among
 */
const setting = (key, label, among) => choice(key, label, { among, optional: true, none: t("upload.as_file") });

export const unitField = () =>
  setting(
    "unit",
    t("upload.unit"),
    UNITS.map((unit) => [unit, unit]),
  );

export const directionField = () =>
  setting("direction", t("upload.direction"), [
    ["import", t("upload.drawn")],
    ["export", t("upload.fed_in")],
  ]);

export const layoutFields = () => [
  setting("stamps", t("upload.stamps"), [
    ["start", t("upload.start")],
    ["end", t("upload.end")],
  ]),
  setting("date_order", t("upload.date_order"), [
    ["dmy", t("upload.dmy")],
    ["mdy", t("upload.mdy")],
    ["ymd", t("upload.ymd")],
  ]),
  setting("decimal", t("upload.decimal"), [
    [".", t("upload.point")],
    [",", t("upload.comma")],
  ]),
  decimal("step_minutes", t("columns.step_minutes"), { optional: true, min: 1, max: 60 }),
  text("timezone", t("upload.timezone"), { optional: true, hint: t("upload.timezone_hint") }),
  text("sheet", t("upload.sheet"), { optional: true }),
  text("encoding", t("upload.encoding"), { optional: true }),
];

export const fileFields = () => [unitField(), directionField(), ...layoutFields()];

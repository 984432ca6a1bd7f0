// What the operator is told when the live readings do not suffice for steering.

import { get } from "../api.js";
import { listed } from "../format.js";
import { t } from "../labels.js";
import { notice } from "../ui/parts.js";
import { SHARED_STORAGE, partyName } from "../words.js";

const MOST_NAMES = 3;

export async function siteMeterNotice() {
  /** @type {{source: string, silent: string[]}} */
  const { source, silent } = await get("site-meter");
  if (source === "none")
    return notice("warn", t("site.silent"), t("site.silent_why", { names: listed(silent.map(partyName), MOST_NAMES) }));
  return silent.includes(SHARED_STORAGE) && notice("warn", t("site.unheard"), t("site.unheard_why"));
}

// A member's part in the sharing: its fixed share and its rank.

import { number } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { choice, decimal, parseNumber, text } from "../ui/fields.js";

/** @typedef {{share: number | string | null, priority: number | null}} SharingTerms */

const ROUNDS = [1, 2, 3, 4, 5];

/**
 * Return the member's key that an allocation reads, if it reads one.
 * @param {string} allocation
 * @returns {string | undefined}
 */
export const memberKeyOf = (allocation) => /** @type {any} */ (session.community).allocation_keys[allocation];

export const roundsField = () =>
  choice("rounds", t("attested.rounds"), {
    among: [...ROUNDS.map((count) => [count, String(count)]), ["all", t("attested.all_rounds")]],
    hint: t("attested.rounds_hint"),
    /** @param {string} chosen */
    parse: (chosen) => (chosen === "all" ? chosen : Number(chosen)),
    show: String,
    /** @param {{allocation: string}} market */
    when: ({ allocation }) => memberKeyOf(allocation) === "share",
  });

/** @param {{allocation: string, rounds: number | "all"}} market */
export const roundsFact = ({ allocation, rounds }) => [
  t("attested.rounds"),
  memberKeyOf(allocation) === "share" && (rounds === "all" ? t("attested.all_rounds") : String(rounds)),
];

/** A percentage, or the name of a series. */
export const shareField = () =>
  text("share", t("members.share_field"), {
    optional: true,
    unit: "%",
    hint: t("sharing.share_hint"),
    /** @param {string} typed */
    parse(typed) {
      if (!/^[-−+\d.,]/.test(typed)) return typed;
      const percent = parseNumber(typed);
      if (percent < 0 || percent > 100) throw new Error(t("sharing.share_range"));
      return Number((percent / 100).toPrecision(12));
    },
    /** @param {number | string} share */
    show: (share) => (typeof share === "string" ? share : number(100 * share, 10, 0)),
  });

export const rankField = () =>
  decimal("priority", t("sharing.rank"), { optional: true, min: 1, max: 1000, hint: t("sharing.rank_hint") });

/** @param {SharingTerms} terms */
export const sharingFacts = ({ share, priority }) => [
  [
    t("members.share"),
    typeof share === "number" ? `${number(100 * share, 2, 0)} %` : share && t("sharing.by_series", { name: share }),
  ],
  [t("sharing.rank"), priority && String(priority)],
];

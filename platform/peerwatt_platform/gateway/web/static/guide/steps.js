// What all pages of the first-start guide share. The first three steps found the market; the rest fill it in.

import { t } from "../labels.js";
import { heading, progress } from "../ui/parts.js";

const STEPS = ["report", "community", "prices", "members", "bank", "mail", "bills"];

/**
 * @param {string} step
 * @param {...unknown} content
 */
export function stepPage(step, ...content) {
  const bar = progress(
    STEPS.map((one) => t(`guide.step.${one}`)),
    STEPS.indexOf(step),
  );
  bar.classList.add("many");
  return [heading(t(`guide.title.${step}`), { lead: t(`guide.lead.${step}`) }), bar, ...content];
}

// What stands around every page: the texts of index.html, and the language switch.

import { LANGUAGES, chooseLanguage, language, t } from "./labels.js";
import { el, fill } from "./ui/dom.js";

export function dressFrame() {
  document.documentElement.lang = language;
  document.getElementById("skip").textContent = t("frame.skip");
  document.getElementById("community").textContent = t("frame.tagline");
  document.querySelector("nav").ariaLabel = t("frame.sections");
  const choices = Object.entries(LANGUAGES).map(([code, name]) =>
    el(
      "button",
      { type: "button", lang: code, "aria-pressed": String(code === language), onclick: () => chooseLanguage(code) },
      name,
    ),
  );
  fill(
    document.getElementById("languages"),
    el("div", { role: "group", "aria-label": t("frame.language") }, choices),
    el("p", null, t("frame.model_made")),
  );
}

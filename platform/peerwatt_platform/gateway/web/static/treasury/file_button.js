// A button that asks for files and works on them at once.

import { button } from "../ui/act.js";
import { el } from "../ui/dom.js";

/**
 * @param {string} label
 * @param {(files: File[]) => Promise<unknown>} work
 * @param {{style?: string, multiple?: boolean}} [options]
 */
export function fileButton(label, work, { style = "", multiple = true } = {}) {
  const input = el("input", { type: "file", multiple, hidden: true, "aria-label": label });
  function pressed() {
    const chosen = [...input.files];
    input.value = "";
    return chosen.length ? work(chosen) : input.click();
  }
  const control = button(label, pressed, style);
  // Through the button, which shows that it is busy and reports a failure.
  input.addEventListener("change", () => input.files.length > 0 && control.click());
  return [control, input];
}

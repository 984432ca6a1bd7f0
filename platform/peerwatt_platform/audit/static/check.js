// Sends the chosen file to the auditor, and shows the verdict. The server words it.

/** @typedef {{title: string, state?: string, advice?: string, problems?: string[], confirmed?: string[], notes?: string[]}} Verdict */

const input = /** @type {HTMLInputElement} */ (document.querySelector("input"));
const box = /** @type {HTMLElement} */ (document.getElementById("verdict"));

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/**
 * @param {File} file
 * @param {Verdict} verdict
 */
function show(file, { title, state = "", advice = "", problems = [], confirmed = [], notes = [] }) {
  /** @type {(className: string, texts: string[]) => HTMLElement} */
  const list = (className, texts) => element("ul", className, ...texts.map((text) => element("li", "", text)));
  const parts = [
    element("h2", "", title),
    element("p", "file", file.name),
    list("", [...problems, ...confirmed]),
    element("p", "", advice),
    list("notes", notes),
  ];
  box.className = state;
  box.replaceChildren(...parts.filter((part) => part.textContent));
  box.scrollIntoView({ block: "nearest" });
}

/**
 * @param {File} file
 * @returns {Promise<Verdict>}
 */
async function verdictOn(file) {
  if (file.size > Number(input.dataset.maxBytes)) return { title: input.dataset.tooLarge };
  try {
    const address = `check?language=${document.documentElement.lang}`;
    return await (await fetch(address, { method: "POST", body: file })).json();
  } catch {
    return { title: input.dataset.noAnswer };
  }
}

input.addEventListener("change", async () => {
  const [file] = input.files;
  if (!file) return;
  input.disabled = true;
  show(file, { title: input.dataset.checking });
  show(file, await verdictOn(file));
  // Without this, choosing the same file again would do nothing.
  input.value = "";
  input.disabled = false;
});

// Buttons, forms and dialogs that do something, and say how it went.

import { sentence } from "../format.js";
import { t } from "../labels.js";
import { el, fill, newId } from "./dom.js";
import { fieldsOf } from "./fields.js";
import { actions, notice, p } from "./parts.js";

const NEWS_MS = 6000;
let newsTimer;

export function announce(text) {
  const news = document.getElementById("news");
  fill(news, p(text));
  clearTimeout(newsTimer);
  newsTimer = setTimeout(() => fill(news), NEWS_MS);
}

/** Draw the page again from fresh data, and then say `text`. */
export const refresh = (text) => dispatchEvent(new CustomEvent("refresh", { detail: text }));

export const failure = (error) => notice(error.code === "not_ready" ? "warn" : "bad", "", sentence(error.message));

// Not `disabled`, which would take the keyboard's focus away.
async function whileBusy(control, work, fail) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true";
  try {
    await work();
  } catch (error) {
    fail(error);
  } finally {
    control.ariaDisabled = null;
  }
}

export function button(label, work, style = "", name = null) {
  const fail = (error) => inform(error.code === "not_ready" ? t("ui.not_yet") : t("ui.failed"), failure(error));
  const control = el(
    "button",
    { type: "button", class: style, "aria-label": name, onclick: () => whileBusy(control, work, fail) },
    label,
  );
  return control;
}

/** `submit` is given the values, and the query that has the gateway ask about a likely slip. */
export function form(specs, values, label, submit, { beside, style = "" } = {}) {
  const fields = fieldsOf(specs, values);
  const problem = el("div", { role: "alert" });
  const control = el("button", { class: `primary ${style}` }, label);
  function fail(error) {
    fill(problem, error.code === "question" ? question(error) : failure(error));
    if (!error.input) return problem.scrollIntoView({ block: "nearest" });
    error.input.closest("details")?.setAttribute("open", "");
    error.input.ariaInvalid = "true";
    error.input.focus();
  }
  // A button of its own, so that a double click does not answer the question unread.
  const question = ({ message }) =>
    notice("warn", t("question.title"), message, actions(button(t("question.confirm"), () => send(false))));
  function send(asking) {
    fill(problem);
    for (const marked of node.querySelectorAll("[aria-invalid]")) marked.ariaInvalid = null;
    whileBusy(control, () => submit(fields.read(), { question: asking }), fail);
  }
  const onsubmit = (event) => (event.preventDefault(), send(true));
  const oninput = () => problem.querySelector("button") && fill(problem);
  const node = el(
    "form",
    { novalidate: true, onsubmit, oninput },
    specs.length > 0 && fields.node,
    problem,
    actions(control, beside),
  );
  return node;
}

/** `content` is given the function that closes the dialog. */
export function dialog(title, content) {
  const id = newId();
  const node = el("dialog", { "aria-labelledby": id, onclose: () => node.remove() });
  fill(
    node,
    el("h2", { id }, title),
    content(() => node.close()),
  );
  // With nothing to fill in, start at the top, and not on a button that a second Enter would press.
  if (!node.querySelector("form .fields, textarea")) Object.assign(node.firstChild, { tabIndex: -1, autofocus: true });
  document.body.append(node);
  node.showModal();
  return node;
}

const closer = (label, close) => el("button", { type: "button", onclick: close }, label);

export const inform = (title, ...content) => dialog(title, (close) => [content, actions(closer(t("ui.close"), close))]);

/** A form in a dialog. If `submit` returns a text, the page is drawn again and the text is announced. */
export function ask(title, { intro, fields = [], values = {}, label = t("ui.save"), style, submit }) {
  dialog(title, (close) => {
    async function send(given, asking) {
      const news = await submit(given, asking);
      close();
      if (typeof news === "string") refresh(news);
    }
    return [
      typeof intro === "string" ? p(intro) : intro,
      form(fields, values, label, send, { beside: closer(t("ui.cancel"), close), style }),
    ];
  });
}

/** Something that the gateway shows once: a link or a token. */
export function reveal(title, label, secret, ...advice) {
  const rows = Math.min(secret.split("\n").length + 2, 10);
  const box = el("textarea", { readonly: true, rows, class: "secret", onfocus: () => box.select() }, secret);
  const said = el("p", { class: "hint", role: "status" });
  async function copy() {
    box.focus();
    // The clipboard is there only over HTTPS and on the server's own machine.
    const copied = await navigator.clipboard?.writeText(secret).then(
      () => true,
      () => false,
    );
    said.textContent = copied ? t("ui.copied") : t("ui.selected");
  }
  const content = (close) => [
    advice,
    el("label", { for: (box.id = newId()) }, label),
    box,
    said,
    actions(button(t("ui.copy"), copy, "primary"), closer(t("ui.done"), close)),
  ];
  dialog(title, content).addEventListener("close", () => refresh());
}

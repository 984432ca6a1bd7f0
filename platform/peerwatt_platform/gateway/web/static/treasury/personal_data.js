// A member's own data: downloading it, erasing a leaver's, and signing in by mail.

import { download, memberPath, post } from "../api.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button, inform } from "../ui/act.js";
import { text } from "../ui/fields.js";
import { actions, card, p } from "../ui/parts.js";
import { partyName } from "../words.js";

/** @param {string} id */
const erase = (id) =>
  ask(t("contact.erase_ask", { name: partyName(id) }), {
    intro: [p(t("contact.erase_goes")), p(t("contact.erase_stays"))],
    label: t("contact.erase"),
    style: "danger",
    submit: () => post(`${memberPath(id)}/erasure`).then(() => t("contact.erased")),
  });

/** @param {{id: string, last_day?: string | null}} member Without its last day, it is not offered for erasure. */
export const personalDataCard = ({ id, last_day }) =>
  card(
    t("contact.data"),
    p(t("contact.data_intro")),
    actions(
      button(t("contact.export"), () => download(`${memberPath(id)}/export`, {}, "my-data.zip")),
      last_day && last_day < session.community.today && button(t("contact.erase"), () => erase(id), "danger"),
    ),
  );

export const signInLinkButton = () =>
  button(t("contact.mail_link"), () =>
    ask(t("contact.mail_link"), {
      fields: [text("email", t("contact.email"), { wide: true })],
      label: t("contact.send_link"),
      async submit(/** @type {{email: string}} */ given) {
        await post("sign-in-links", given);
        inform(t("contact.mail_link"), p(t("contact.link_sent")));
      },
    }),
  );

// Draws the page that the address names, for whoever is signed in.

import { get } from "./api.js";
import { accountButton, invitation, signIn } from "./door.js";
import { dressFrame } from "./frame.js";
import { local, longDay } from "./format.js";
import { followLanguage, t } from "./labels.js";
import { account, choose, forget, isVisit, session } from "./session.js";
import { announce, button, failure } from "./ui/act.js";
import { el, fill } from "./ui/dom.js";
import { actions, go, heading } from "./ui/parts.js";

const AWAY_MS = 60_000;
const [main, nav, footer] = ["main", "nav", "#as-of"].map((tag) => document.querySelector(tag));
let latest = 0;
let drawnAt = 0;

/** A role's sections are [route, label, view]. A view is given the rest of the address. */
async function sectionsOf({ role }) {
  if (role === "member") return (await import("./member/sections.js")).sections();
  if (role === "operator") return (await import("./operator/sections.js")).sections();
  return (await import("./roles/sections.js")).sections(role);
}

async function guidePage() {
  const guide = await import("./guide/founding.js");
  const [, code] = location.hash.split("#start=");
  return code === undefined ? guide.foundingPage(location.hash.split("/")[2]) : guide.welcomePage(code);
}

async function page(frame) {
  const guide = /^#(start=|\/start\b)/.test(location.hash) && (await guidePage());
  if (guide) return guide;
  session.me = account();
  if (location.hash.startsWith("#invite=")) return invitation(location.hash.slice("#invite=".length));
  if (!session.me) return signIn();
  choose(session.me);
  const [community, naming] = await Promise.all([get("community"), get("names")]);
  session.community = community;
  session.names = new Map(Object.entries(naming.names));
  // The page is about to be loaded again, so nothing more is drawn.
  if (followLanguage(naming.language)) await new Promise(() => {});
  const sections = await sectionsOf(session.me);
  const [route, ...rest] = location.hash.slice(2).split("/").map(decodeURIComponent);
  // The browser's Back leads to the guide's first steps, which are gone once the market is founded.
  const current = route && route !== "start" ? sections.find(([name]) => name === route) : sections[0];
  frame.links = sections
    .filter(([, label]) => label)
    .map((one) => el("a", { href: `#/${one[0]}`, "aria-current": one === current && "page" }, one[1]));
  if (isVisit(session.me.token_id)) frame.links.push(el("a", { href: "../../" }, t("provider.back")));
  if (!current) return [heading(t("frame.no_page")), actions(go("", t("frame.to_start")))];
  return current[2](...rest);
}

function drawFrame({ links }) {
  nav.hidden = !links;
  fill(nav, el("div", null, links));
  fill(document.getElementById("account"), links && accountButton());
  if (!links) return fill(footer);
  const { name, now, today, timezone } = session.community;
  fill(document.getElementById("community"), name);
  fill(footer, t("frame.as_of", { day: longDay(today), time: local(now).slice(11), timezone }));
}

async function draw({ moved = false, news } = {}) {
  const turn = ++latest;
  const frame = {};
  let content;
  main.ariaBusy = "true";
  try {
    content = await page(frame);
  } catch (error) {
    if (error.status === 401 && turn === latest) {
      forget(session.me);
      return draw({ moved, news: t("frame.ended") });
    }
    content = [heading(t("frame.not_loaded")), failure(error), actions(button(t("frame.again"), draw, "primary"))];
  }
  if (turn !== latest) return;
  const focused = document.activeElement;
  drawFrame(frame);
  fill(main, content);
  main.ariaBusy = null;
  drawnAt = Date.now();
  const title = main.querySelector("h1");
  document.title = `${title.textContent} · Peerwatt`;
  if (moved) scrollTo(0, 0);
  if (moved || !focused.isConnected) ((!moved && successor(focused)) || title).focus({ preventScroll: true });
  if (news) announce(news);
}

/** The control that has taken the place of `old`, so that the keyboard goes on from where it was. */
function successor(old) {
  const same = (one) => one.textContent === old.textContent && one.ariaLabel === old.ariaLabel;
  return [...main.querySelectorAll("button, a")].find(same);
}

addEventListener("hashchange", () => {
  for (const open of document.querySelectorAll("dialog")) open.close();
  draw({ moved: true });
});
addEventListener("refresh", ({ detail }) => draw({ news: detail }));
document.addEventListener("visibilitychange", () => {
  // A tab that was left open catches up, unless that would wipe something half typed.
  if (!document.hidden && Date.now() - drawnAt > AWAY_MS && !document.querySelector("form, dialog")) draw();
});
document.getElementById("skip").addEventListener("click", () => main.querySelector("h1")?.focus());
dressFrame();
draw();

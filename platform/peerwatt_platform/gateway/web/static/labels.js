// The catalogue in the reader's language. Another language loads the page again, so `t` may be called anywhere.

/** Each language by its own name. */
export const LANGUAGES = { en: "English", de: "Deutsch", fr: "Français" };

/** @type {Record<string, string>} */
const LOCALES = { en: "en-GB", de: "de-DE", fr: "fr-FR" };
const CHOSEN = `peerwatt.1.language:${location.pathname}`;
const USUAL = `peerwatt.1.usual-language:${location.pathname}`;

/** @param {string} key */
function stored(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

// The address comes first: it carries the choice where the browser refuses to store anything.
const wanted = () =>
  [
    new URLSearchParams(location.search).get("language"),
    stored(CHOSEN),
    stored(USUAL),
    ...navigator.languages.map((tag) => tag.slice(0, 2)),
  ].find((one) => Object.hasOwn(LANGUAGES, one ?? "")) ?? "en";

export const language = wanted();
/** What `Intl` is given. */
export const locale = LOCALES[language];

/** @type {Record<string, string | Record<string, string>>} */
export const texts = await (await fetch(`pages/labels/${language}.json`)).json();
const plurals = new Intl.PluralRules(locale);

/**
 * A text with its placeholders filled. `count` is written as a number, and chooses the plural form.
 * @param {string} key
 * @param {Record<string, string | number>} [values]
 * @returns {string}
 */
export function t(key, values = {}) {
  const { count } = values;
  const text = texts[key] ?? key;
  const form = typeof text === "string" ? text : (text[plurals.select(Number(count))] ?? text.other);
  return form.replace(/\{(\w+)\}/g, (_, name) =>
    name === "count" ? count.toLocaleString(locale) : String(values[name]),
  );
}

/**
 * The texts whose keys start with `prefix`, by the rest of their keys.
 * @param {string} prefix Ends in a dot, such as "role.".
 * @returns {Record<string, string>}
 */
export const textsUnder = (prefix) =>
  Object.fromEntries(
    Object.keys(texts)
      .filter((key) => key.startsWith(prefix))
      .map((key) => [key.slice(prefix.length), t(key)]),
  );

/**
 * The reader's own choice, which this browser keeps.
 * @param {string} chosen
 */
export function chooseLanguage(chosen) {
  try {
    localStorage.setItem(CHOSEN, chosen);
    history.replaceState(null, "", location.pathname + location.hash);
    location.reload();
  } catch {
    location.search = `language=${chosen}`;
  }
}

/**
 * Note the language of the member or its community, which holds unless the reader has chosen one.
 * @param {string | null} usual
 * @returns {boolean} Whether the page is being loaded again in that language.
 */
export function followLanguage(usual) {
  try {
    localStorage.setItem(USUAL, usual ?? "");
  } catch {
    return false;
  }
  if (wanted() === language) return false;
  location.reload();
  return true;
}

import { readFileSync } from "node:fs";

import js from "@eslint/js";
import globals from "globals";

const STATIC = "platform/peerwatt_platform/gateway/web/static";
// The first release's scripts are older than this check, and exempt from it.
const exempt = JSON.parse(readFileSync(new URL("scripts/first_release_scripts.json", import.meta.url), "utf8"));

export default [
  { ignores: [".*/", "build/", "dist/", "out/", ...exempt.map((name) => `${STATIC}/${name}`)] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error", "no-implied-eval": "error" } },
  { files: ["**/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["**/*.mjs"], languageOptions: { globals: globals.node } },
];

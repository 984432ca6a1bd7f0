// `tsc --checkJs` on every script but the first release's. tsc would check whatever is imported and guess its types,
// wrongly for optional arguments. So it is shown only the names that those older scripts export.

import { readFileSync } from "node:fs";

import ts from "typescript";

/** @type {string[]} */
const exempt = JSON.parse(readFileSync("scripts/first_release_scripts.json", "utf8"));

/** @param {string} source */
const namesOnly = (source) =>
  [...source.matchAll(/^export (?:async )?(?:function|const|class) (\w+)/gm)]
    .map(([, name]) => `/** @type {any} */\nexport let ${name};\n`)
    .join("") + "export {};\n";

const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
const { options, fileNames, errors } = ts.parseJsonConfigFileContent(config, ts.sys, process.cwd());
const host = ts.createCompilerHost(options);
host.readFile = (path) =>
  exempt.some((name) => path.endsWith(`/web/static/${name}`))
    ? namesOnly(ts.sys.readFile(path))
    : ts.sys.readFile(path);

const findings = [...errors, ...ts.getPreEmitDiagnostics(ts.createProgram(fileNames, options, host))];
process.stdout.write(ts.formatDiagnostics(findings, host));
process.exitCode = findings.length ? 1 : 0;

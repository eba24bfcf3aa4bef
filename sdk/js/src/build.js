#!/usr/bin/env node
// `wfhost-build` bundles plugin.ts or plugin.js in the current folder, and makes plugin.wasm of it.

import { existsSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

import { componentize } from "componentize-qjs";
import { build } from "esbuild";

/** @param {string} path */
function beside(path) {
  return fileURLToPath(new URL(path, import.meta.url));
}

/** @param {string} source */
async function bundle(source) {
  const contents = `
    import { imports } from ${JSON.stringify(beside("prelude.js"))};
    import { guest } from ${JSON.stringify(beside("guest.js"))};
    import * as plugin from "./${source}";
    export const activities = guest(plugin, imports);`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: process.cwd() },
    // A second copy of the SDK would have no host, and a `Failure` class of its own.
    alias: { "wfhost-sdk": beside("index.js") },
    external: ["wfhost:*", "wasi:*"],
    bundle: true,
    format: "esm",
    platform: "neutral",
    mainFields: ["browser", "module", "main"],
    target: "es2023",
    write: false,
    logLevel: "silent",
  });
  return outputFiles[0].text;
}

try {
  if (process.argv.length > 2) throw new Error("wfhost-build takes no arguments; run it in the plugin's folder");
  const source = ["plugin.ts", "plugin.js"].find((name) => existsSync(name));
  if (!source) throw new Error(`there is no plugin.ts or plugin.js in ${process.cwd()}`);
  // `sync`, because the host does not have the component model's async ABI.
  const options = { witPath: beside("../wit"), world: "javascript", sync: true };
  const { component } = await componentize({ ...options, jsSource: await bundle(source) });
  writeFileSync("plugin.wasm", component);
} catch (error) {
  console.error(`error: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
}

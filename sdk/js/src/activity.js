// Functions as activities.

import { ending } from "./errors.js";
import { parse, stringify } from "./json.js";

/**
 * @typedef {object} Signature
 * @property {string} [name] Replaces the name that the function is exported by.
 * @property {string} [summary]
 * @property {object} [input] A JSON Schema, which the host holds `with` against.
 * @property {object} [output] A JSON Schema. With `additionalProperties: false`, `wfhost check` finds misspelt fields.
 */

/** @typedef {((input: never) => unknown) & { signature?: Signature }} Activity */

/**
 * Gives a function a summary and schemas. It stays a function that tests can call.
 * @template {(input: never) => unknown} F
 * @param {Signature} signature
 * @param {F} run Takes `with`.
 * @returns {F}
 */
export function activity(signature, run) {
  // A copy, so that one function can be behind several activities.
  return Object.assign(/** @type {F} */ (run.bind(undefined)), { signature });
}

/**
 * The functions that a module exports, by name.
 * @param {Record<string, unknown>} module
 */
export function activitiesIn(module) {
  /** @type {Map<string, Activity>} */
  const found = new Map();
  for (const [exported, value] of Object.entries(module)) {
    if (typeof value !== "function") continue;
    const run = /** @type {Activity} */ (value);
    const name = run.signature?.name ?? exported;
    if (Object.getPrototypeOf(run) !== Function.prototype) {
      throw new TypeError(`the activity \`${name}\` must be a plain function: no \`async\`, no generator, no class`);
    }
    if (found.has(name)) throw new TypeError(`two activities are named \`${name}\``);
    found.set(name, run);
  }
  if (found.size === 0) throw new TypeError("the plugin exports no function");
  return found;
}

/**
 * From JSON to JSON. Throws only `Failure`, `Skip` and `Cancel`.
 * @param {Activity} run
 * @param {string} input
 */
export function runWithJson(run, input) {
  try {
    return stringify(run(/** @type {never} */ (parse(input) ?? {})));
  } catch (thrown) {
    throw ending(thrown);
  }
}

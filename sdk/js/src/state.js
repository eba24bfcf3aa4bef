// The variables of the branch that the step runs on. An attempt sees its own writes; they last only if it succeeds.

import { host } from "./host.js";
import { parse, stringify } from "./json.js";
import { text } from "./wire.js";

/**
 * A copy of the value. Its type is not checked.
 * @template [T=unknown]
 * @param {string} key
 * @returns {T | undefined}
 */
export function get(key) {
  const json = host().get(text(key));
  return json === null ? undefined : /** @type {T} */ (parse(json));
}

/**
 * @param {string} key
 * @param {unknown} value
 */
export function set(key, value) {
  host().set(text(key), stringify(value));
}

/** @param {string} key */
function remove(key) {
  host().delete(text(key));
}
export { remove as delete };

/** In order. */
export function keys() {
  return host().keys();
}

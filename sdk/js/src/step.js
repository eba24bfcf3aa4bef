// The step that is running.

import { host } from "./host.js";
import { parse, stringify } from "./json.js";
import { text, u64 } from "./wire.js";

const LEVELS = ["debug", "info", "warn", "error"];

export function current() {
  return host().current();
}

/**
 * In a plugin, `console.log` and its kin log too.
 * @param {import("./host.js").Level} level
 * @param {string} message
 */
export function log(level, message) {
  if (!LEVELS.includes(level)) throw new TypeError(`a log's level is one of ${LEVELS.join(", ")}, not \`${level}\``);
  host().log(level, text(message));
}

/**
 * @param {number | bigint} done
 * @param {number | bigint | null} [total]
 * @param {string} [message]
 */
export function progress(done, total = null, message = "") {
  host().progress(u64(done), total === null ? null : u64(total), text(message));
}

/**
 * Hands one item to the steps that stream from this one, and waits while they are behind.
 * @param {unknown} item
 */
export function emit(item) {
  host().emit(stringify(item));
}

/**
 * Saves a value durably, for this step's later attempts.
 * @param {string} key
 * @param {unknown} value
 */
export function remember(key, value) {
  host().remember(text(key), stringify(value));
}

/**
 * @template [T=unknown]
 * @param {string} key
 * @returns {T | undefined}
 */
export function recall(key) {
  const json = host().recall(text(key));
  return json === null ? undefined : /** @type {T} */ (parse(json));
}

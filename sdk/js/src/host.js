// What `state` and `step` talk to: the real host in a plugin, a stand-in in a test.

/** @typedef {"debug" | "info" | "warn" | "error"} Level */

/**
 * @typedef {object} Info
 * @property {string} runId
 * @property {string} path Such as `deploy.regions[2].upload`.
 * @property {number} attempt Counts from 1.
 * @property {string} idempotencyKey The same across retries and restarts; different for each item, round and visit.
 */

/**
 * The imports of activity.wit. Values are JSON text.
 * @typedef {object} Host
 * @property {(key: string) => string | null} get
 * @property {(key: string, value: string) => void} set
 * @property {(key: string) => void} delete
 * @property {() => string[]} keys
 * @property {() => Info} current
 * @property {(level: Level, message: string) => void} log
 * @property {(done: bigint, total: bigint | null, message: string) => void} progress
 * @property {(item: string) => void} emit
 * @property {(key: string, value: string) => void} remember
 * @property {(key: string) => string | null} recall
 */

/** @type {Host | undefined} */
let connected;

/** @returns {Host} */
export function host() {
  if (!connected) throw new Error('no step is running; in a test, use Step from "wfhost-sdk/testing"');
  return connected;
}

export function isConnected() {
  return connected !== undefined;
}

/**
 * @template T
 * @param {Host} to
 * @param {() => T} attempt
 * @returns {T}
 */
export function withHost(to, attempt) {
  const outer = connected;
  connected = to;
  try {
    return attempt();
  } finally {
    connected = outer;
  }
}

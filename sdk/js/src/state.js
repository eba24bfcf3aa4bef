import { host } from "./host.js";
import { parse, stringify } from "./json.js";
import { text } from "./wire.js";

/** The variables of the branch that the step runs on. An attempt sees its own writes; they last only if it succeeds. */
export const state = {
  /**
   * A copy of the value. Its type is not checked.
   * @template [T=unknown]
   * @param {string} key
   * @returns {T | undefined}
   */
  get(key) {
    const json = host().get(text(key));
    return json === null ? undefined : /** @type {T} */ (parse(json));
  },

  /**
   * @param {string} key
   * @param {unknown} value
   */
  set(key, value) {
    host().set(text(key), stringify(value));
  },

  /** @param {string} key */
  delete(key) {
    host().delete(text(key));
  },

  /** In order. */
  keys() {
    return host().keys();
  },
};

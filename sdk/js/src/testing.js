// A stand-in for the host, for unit tests.

import { runWithJson } from "./activity.js";
import { withHost } from "./host.js";
import { parse, stringify } from "./json.js";

/** What an activity sees of its step, and what it did to it. */
export class Step {
  /** @type {import("./host.js").Info} */
  info = { runId: "test", path: "test", attempt: 1, idempotencyKey: "test" };
  /** @type {unknown[]} */
  emitted = [];
  /** @type {[import("./host.js").Level, string][]} */
  logs = [];
  /** @type {[done: number, total: number | null, message: string][]} */
  progress = [];

  /** @param {{ state?: Record<string, unknown>, remembered?: Record<string, unknown> }} [given] */
  constructor({ state = {}, remembered = {} } = {}) {
    this.state = { ...state };
    this.remembered = { ...remembered };
  }

  /**
   * Runs one attempt, through JSON and with any stray exception made a `Failure`; schemas are not checked.
   * As on the host, one that throws loses its writes to state, and the next has the next number.
   * @template Input, Output
   * @param {(input: Input) => Output} activity
   * @param {Input} [input]
   * @returns {Output}
   */
  run(activity, input) {
    const before = { ...this.state };
    try {
      return /** @type {Output} */ (parse(withHost(standIn(this), () => runWithJson(activity, stringify(input)))));
    } catch (end) {
      this.state = before;
      this.info.attempt += 1;
      throw end;
    }
  }
}

/**
 * @param {Step} step
 * @returns {import("./host.js").Host}
 */
function standIn(step) {
  /** @type {(values: Record<string, unknown>, key: string) => string | null} */
  const read = (values, key) => (Object.hasOwn(values, key) ? stringify(values[key]) : null);
  return {
    get: (key) => read(step.state, key),
    set: (key, value) => (step.state = { ...step.state, [key]: parse(value) }),
    delete: (key) => Reflect.deleteProperty(step.state, key),
    keys: () => Object.keys(step.state).sort(),
    current: () => ({ ...step.info }),
    log: (level, message) => step.logs.push([level, message]),
    progress: (done, total, message) =>
      step.progress.push([Number(done), total === null ? null : Number(total), message]),
    emit: (item) => step.emitted.push(parse(item)),
    remember: (key, value) => (step.remembered = { ...step.remembered, [key]: parse(value) }),
    recall: (key) => read(step.remembered, key),
  };
}

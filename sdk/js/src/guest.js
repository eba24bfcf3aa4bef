// The `activities` interface of activity.wit, made from a plugin's exports.

import { activitiesIn, runWithJson } from "./activity.js";
import { Failure, Skip, ending } from "./errors.js";
import { withHost } from "./host.js";
import { stringify } from "./json.js";
import { text, u64 } from "./wire.js";

/** @param {unknown} value */
function optionalJson(value) {
  return value === undefined ? null : stringify(value);
}

/** @param {Error} end */
function stop(end) {
  if (!(end instanceof Failure)) return { tag: end instanceof Skip ? "skip" : "cancel", val: text(end.message) };
  let details;
  try {
    details = optionalJson(end.details);
  } catch {
    details = null; // The failure matters more than its details.
  }
  const retryAfterMs = end.retryAfterMs === undefined ? null : u64(end.retryAfterMs);
  const retryable = Boolean(end.retryable);
  return { tag: "fail", val: { kind: text(end.kind), message: text(end.message), details, retryable, retryAfterMs } };
}

/**
 * @param {Record<string, unknown>} module
 * @param {import("./host.js").Host} imports
 */
export function guest(module, imports) {
  const activities = activitiesIn(module);
  const signatures = [...activities].map(([name, { signature = {} }]) => ({
    name,
    summary: signature.summary ?? "",
    inputSchema: optionalJson(signature.input),
    outputSchema: optionalJson(signature.output),
  }));
  return {
    describe: () => signatures,
    /**
     * @param {string} name
     * @param {string} input
     */
    run(name, input) {
      try {
        const run = activities.get(name);
        if (!run) throw new Failure("invalid-input", `there is no activity \`${name}\``);
        return withHost(imports, () => runWithJson(run, input));
      } catch (thrown) {
        throw stop(ending(thrown));
      }
    },
  };
}

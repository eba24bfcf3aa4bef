// What QuickJS lacks, or gets wrong once it runs from a snapshot.

import { isConnected } from "./host.js";
import { stringify } from "./json.js";
import { log } from "./step.js";

/** @param {unknown} value */
function show(value) {
  try {
    return typeof value === "object" && !(value instanceof Error) ? stringify(value) : String(value);
  } catch {
    return String(value);
  }
}

/** @param {import("./host.js").Level} level */
function logger(level) {
  return (/** @type {unknown[]} */ ...values) => {
    // A module's top level runs at build time, with no step to log to.
    if (isConnected()) log(level, values.map(show).join(" "));
  };
}

/** @param {() => bigint} randomU64 */
export function installGlobals(randomU64) {
  const [debug, info, warn, error] = [logger("debug"), logger("info"), logger("warn"), logger("error")];
  Object.assign(globalThis, { console: { debug, log: info, info, warn, error } });

  // The built-in generator's state is in the snapshot, so every attempt would draw the same numbers.
  const atBuildTime = Math.random;
  Math.random = () => (isConnected() ? Number(randomU64() >> 11n) / 2 ** 53 : atBuildTime());
}

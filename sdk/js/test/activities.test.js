import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { activitiesIn } from "../src/activity.js";
import { Failure, Skip, activity, state, step } from "../src/index.js";
import { Step } from "../src/testing.js";

test("exported functions are the activities", () => {
  const plain = () => 1;
  const found = activitiesIn({ plain, renamed: activity({ name: "json-parse" }, plain), constant: 2 });
  assert.deepEqual([...found.keys()], ["plain", "json-parse"]);
});

test("mistakes in a plugin are named", () => {
  assert.throws(() => activitiesIn({}), /exports no function/);
  assert.throws(() => activitiesIn({ later: async () => 1 }), /`later` must be a plain function/);
  assert.throws(() => activitiesIn({ later: activity({}, async () => 1) }), /`later` must be a plain function/);
  assert.throws(() => activitiesIn({ a: () => 1, b: activity({ name: "a" }, () => 2) }), /two activities/);
});

test("a stray exception is a retryable error", () => {
  assert.throws(() => new Step().run(() => BigInt("x")), { kind: "error", retryable: true, message: /^SyntaxError/ });
});

test("a failure is retryable only if it says so", () => {
  assert.equal(new Failure("busy", "").retryable, false);
  assert.equal(new Failure("busy", "", { retryAfterMs: 0 }).retryable, true);
});

test("an attempt that throws keeps only what it remembered", () => {
  const attempt = () => {
    state.set("n", state.get("n") + 1);
    state.delete("old");
    if (!step.recall("tried")) {
      step.remember("tried", true);
      throw new Skip("not yet");
    }
    step.emit(2n ** 60n);
    step.log("warn", "again");
    step.progress(1);
    return step.current().attempt;
  };
  const standIn = new Step({ state: { n: 1, old: 0 } });
  assert.throws(() => standIn.run(attempt), Skip);
  assert.deepEqual(standIn.state, { n: 1, old: 0 });
  assert.equal(standIn.run(attempt), 2);
  assert.deepEqual([standIn.state, standIn.emitted], [{ n: 2 }, [2n ** 60n]]);
  assert.deepEqual([standIn.logs, standIn.progress], [[["warn", "again"]], [[1, null, ""]]]);
});

test("state outside a step says what to do", () => {
  assert.throws(state.keys, /wfhost-sdk\/testing/);
});

// It is a copy, because `npm pack` drops links.
test("the package has the repository's WIT", () => {
  const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");
  assert.equal(read("../wit/activity.wit"), read("../../../wit/activity.wit"));
});

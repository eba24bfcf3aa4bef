// Runs natively, with no build: npm test

import assert from "node:assert/strict";
import { test } from "node:test";

import { Step } from "wfhost-sdk/testing";

import { greet } from "./plugin.js";

test("greets and counts", () => {
  const step = new Step({ state: { greeted: 2 } });
  assert.deepEqual(step.run(greet, { name: "world" }), { greeting: "Hello, world!" });
  assert.deepEqual(step.state, { greeted: 3 });
});

test("needs a name", () => {
  assert.throws(() => new Step().run(greet, { name: "" }), { kind: "no-name" });
});

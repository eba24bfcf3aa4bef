import assert from "node:assert/strict";
import { test } from "node:test";

import { parse, stringify } from "../src/json.js";

test("integers become BigInts only beyond 2^53", () => {
  const text = "[9007199254740991,9007199254740993,-9223372036854775808]";
  assert.deepEqual(parse(text), [9007199254740991, 9007199254740993n, -(2n ** 63n)]);
  assert.equal(stringify(parse(text)), text);
});

test("long fractions and digits in strings are left alone", () => {
  const text = '{"9007199254740993": ["\\" 9007199254740993", 0.12345678901234567, 12345678901234567e2]}';
  assert.deepEqual(parse(text), JSON.parse(text));
});

test("a string that looks like the mark stays a string", () => {
  assert.deepEqual(parse('["\\u0062igint0:1", 9007199254740993]'), ["bigint0:1", 9007199254740993n]);
  assert.equal(stringify(["bigint0:1", 2n]), '["bigint0:1",2]');
});

test("maps, sets and nothing have a JSON form", () => {
  assert.equal(stringify(new Map([["a", new Set([1])]])), '{"a":[1]}');
  assert.equal(stringify(undefined), "null");
});

test("what has none is an invalid output", () => {
  const loop = [];
  loop.push(loop);
  for (const value of [NaN, Promise.resolve(), loop]) assert.throws(() => stringify(value), { kind: "invalid-output" });
});

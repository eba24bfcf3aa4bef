// The conformance plugin. Its twins in Rust and Python have the same activities.

import { Cancel, Failure, Skip, activity, state, step } from "wfhost-sdk";

type Integer = number | bigint;

function integers(...names: string[]): object {
  const properties = Object.fromEntries(names.map((name) => [name, { type: "integer" }]));
  return { type: "object", properties, required: names, additionalProperties: false };
}

export const add = activity(
  { summary: "Adds two integers.", input: integers("a", "b"), output: integers("sum") },
  ({ a, b }: { a: Integer; b: Integer }) => ({ sum: BigInt(a) + BigInt(b) }),
);

export function echo({ value }: { value: unknown }): unknown {
  return value;
}

export const codePoints = activity({ name: "code-points" }, ({ text }: { text: string }) =>
  Array.from(text, (character) => character.codePointAt(0)),
);

export function edit(input: { write: Record<string, unknown>; remove: string[]; fail?: boolean }): unknown[] {
  for (const [key, value] of Object.entries(input.write)) state.set(key, value);
  for (const key of input.remove) state.delete(key);
  if (input.fail) throw new Failure("asked", "after writing");
  return state.keys().map((key) => [key, state.get(key)]);
}

export function fail(input: { message: string; details?: unknown; retryable?: boolean; wait_ms?: number }): never {
  const { message, details, retryable, wait_ms: retryAfterMs } = input;
  throw new Failure("asked", message, { details, retryable, retryAfterMs });
}

export function crash({ message }: { message: string }): never {
  throw new RangeError(message);
}

export function skip({ reason }: { reason: string }): never {
  throw new Skip(reason);
}

export function cancel({ reason }: { reason: string }): never {
  throw new Cancel(reason);
}

export function log({ message }: { message: string }): void {
  for (const level of ["debug", "info", "warn", "error"] as const) step.log(level, message);
  console.log("printed", message);
}

export function work({ message, ms }: { message: string; ms: number }): void {
  step.progress(3, 7, message);
  const end = Date.now() + ms;
  while (Date.now() < end);
}

export function emit({ items }: { items: unknown[] }): void {
  for (const item of items) step.emit(item);
}

export function resume({ value }: { value: unknown }): object {
  const { runId, path, attempt, idempotencyKey: key } = step.current();
  const recalled = step.recall("first");
  if (recalled === undefined) {
    step.remember("first", { value, key });
    throw new Failure("asked", "the first attempt", { retryable: true });
  }
  return { recalled, run: runId, path, attempt, key };
}

export function draw(): number {
  return Math.random();
}

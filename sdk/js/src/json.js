// JSON in which integers stay exact: those beyond 2^53 are BigInts.
//
// They cross the built-in parser and printer as marked strings, since Node 20 has no access to a number's source text.

import { Failure } from "./errors.js";

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/**
 * A mark that the text does not hold.
 * @param {string} text
 */
function markFor(text) {
  let count = 0;
  while (text.includes(`bigint${count}:`)) count += 1;
  return `bigint${count}:`;
}

/**
 * @param {string} text
 * @returns {unknown}
 */
export function parse(text) {
  const rounded = JSON.parse(text);
  if (!/\d{16}/.test(text)) return rounded;
  // Printed again, because an escape could hide the mark in the text as it came.
  const mark = markFor(JSON.stringify(rounded));
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, value) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

/**
 * @param {unknown} root
 * @param {(integer: bigint) => string} spell
 * @returns {string}
 */
function print(root, spell) {
  const text = JSON.stringify(root, (_, value) => {
    if (typeof value === "bigint") return spell(value);
    // Left alone, these would silently become `null` or `{}`.
    if (typeof value === "number" && !Number.isFinite(value)) throw new TypeError(`${value} has no JSON form`);
    if (value instanceof Promise) throw new TypeError("a promise has no JSON form: activities are synchronous");
    if (value instanceof Map) return Object.fromEntries(value);
    return value instanceof Set ? [...value] : value;
  });
  return text ?? "null";
}

/**
 * @param {unknown} value
 * @returns {string}
 */
export function stringify(value) {
  try {
    let hasBigInts = false;
    const text = print(value, () => {
      hasBigInts = true;
      return "";
    });
    if (!hasBigInts) return text;
    const mark = markFor(text);
    return print(value, (integer) => `${mark}${integer}`).replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
  } catch (error) {
    throw new Failure("invalid-output", error instanceof Error ? error.message : String(error));
  }
}

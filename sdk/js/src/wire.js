// Makes values fit WIT's types. One that did not would trap, past any `catch`.

/** @param {unknown} value */
export function text(value) {
  return String(value).toWellFormed();
}

/** @param {number | bigint} value */
export function u64(value) {
  const most = 2n ** 64n - 1n;
  if (value >= most) return most;
  if (!(value > 0)) return 0n;
  return typeof value === "bigint" ? value : BigInt(Math.floor(value));
}

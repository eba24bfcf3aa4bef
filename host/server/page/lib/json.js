// JSON that keeps numbers as they were written: a double holds only 53 of an integer's 64 bits.

const exact = /** @type {JSON & {rawJSON?: (text: string) => unknown}} */ (JSON);

/** Whether this browser can do that. */
export const keepsNumbers = exact.rawJSON !== undefined;

/**
 * A number that would not print as it was read becomes an object that `JSON.stringify` writes unchanged.
 * @param {string} text
 * @returns {any}
 */
export function parse(text) {
  return JSON.parse(text, (_, value, /** @type {{source: string} | undefined} */ context = undefined) =>
    typeof value === "number" && context && exact.rawJSON && String(value) !== context.source
      ? exact.rawJSON(context.source)
      : value,
  );
}

/** Parses what someone typed. @param {string} label @param {string} text @returns {unknown} */
export function parseField(label, text) {
  try {
    return parse(text);
  } catch (error) {
    throw new Error(`${label} is not valid JSON. Text needs "quotes" around it.`, { cause: error });
  }
}

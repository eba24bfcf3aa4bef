/**
 * @param {string} text
 * @returns {unknown}
 */
export function parse(text: string): unknown;
/**
 * @param {unknown} value
 * @returns {string}
 */
export function stringify(value: unknown): string;

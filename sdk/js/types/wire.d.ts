/** @param {unknown} value */
export function text(value: unknown): string;
/** @param {number | bigint} value */
export function u64(value: number | bigint): bigint;

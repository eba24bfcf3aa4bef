/**
 * A copy of the value. Its type is not checked.
 * @template [T=unknown]
 * @param {string} key
 * @returns {T | undefined}
 */
export function get<T = unknown>(key: string): T | undefined;
/**
 * @param {string} key
 * @param {unknown} value
 */
export function set(key: string, value: unknown): void;
/** In order. */
export function keys(): string[];
/** @param {string} key */
declare function remove(key: string): void;
export { remove as delete, _delete as delete };

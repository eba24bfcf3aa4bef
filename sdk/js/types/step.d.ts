export function current(): import("./host.js").Info;
/**
 * In a plugin, `console.log` and its kin log too.
 * @param {import("./host.js").Level} level
 * @param {string} message
 */
export function log(level: import("./host.js").Level, message: string): void;
/**
 * @param {number | bigint} done
 * @param {number | bigint | null} [total]
 * @param {string} [message]
 */
export function progress(done: number | bigint, total?: number | bigint | null, message?: string): void;
/**
 * Hands one item to the steps that stream from this one, and waits while they are behind.
 * @param {unknown} item
 */
export function emit(item: unknown): void;
/**
 * Saves a value durably, for this step's later attempts.
 * @param {string} key
 * @param {unknown} value
 */
export function remember(key: string, value: unknown): void;
/**
 * @template [T=unknown]
 * @param {string} key
 * @returns {T | undefined}
 */
export function recall<T = unknown>(key: string): T | undefined;

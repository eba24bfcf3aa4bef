/** @returns {Host} */
export function host(): Host;
export function isConnected(): boolean;
/**
 * @template T
 * @param {Host} to
 * @param {() => T} attempt
 * @returns {T}
 */
export function withHost<T>(to: Host, attempt: () => T): T;
export type Level = "debug" | "info" | "warn" | "error";
export type Info = {
    runId: string;
    /**
     * Such as `deploy.regions[2].upload`.
     */
    path: string;
    /**
     * Counts from 1.
     */
    attempt: number;
    /**
     * The same across retries and restarts; different for each item, round and visit.
     */
    idempotencyKey: string;
};
/**
 * The imports of activity.wit. Values are JSON text.
 */
export type Host = {
    get: (key: string) => string | null;
    set: (key: string, value: string) => void;
    delete: (key: string) => void;
    keys: () => string[];
    current: () => Info;
    log: (level: Level, message: string) => void;
    progress: (done: bigint, total: bigint | null, message: string) => void;
    emit: (item: string) => void;
    remember: (key: string, value: string) => void;
    recall: (key: string) => string | null;
};

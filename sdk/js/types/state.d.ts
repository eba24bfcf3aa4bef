export namespace state {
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
    /** @param {string} key */
    function _delete(key: string): void;
    export { _delete as delete };
    /** In order. */
    export function keys(): string[];
}

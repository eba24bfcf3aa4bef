/**
 * @typedef {object} Signature
 * @property {string} [name] Replaces the name that the function is exported by.
 * @property {string} [summary]
 * @property {object} [input] A JSON Schema, which the host holds `with` against.
 * @property {object} [output] A JSON Schema. With `additionalProperties: false`, `wfhost check` finds misspelt fields.
 */
/** @typedef {((input: never) => unknown) & { signature?: Signature }} Activity */
/**
 * Gives a function a summary and schemas. It stays a function that tests can call.
 * @template {(input: never) => unknown} F
 * @param {Signature} signature
 * @param {F} run Takes `with`.
 * @returns {F}
 */
export function activity<F extends (input: never) => unknown>(signature: Signature, run: F): F;
/**
 * The functions that a module exports, by name.
 * @param {Record<string, unknown>} module
 */
export function activitiesIn(module: Record<string, unknown>): Map<string, Activity>;
/**
 * From JSON to JSON. Throws only `Failure`, `Skip` and `Cancel`.
 * @param {Activity} run
 * @param {string} input
 */
export function runWithJson(run: Activity, input: string): string;
export type Signature = {
    /**
     * Replaces the name that the function is exported by.
     */
    name?: string | undefined;
    summary?: string | undefined;
    /**
     * A JSON Schema, which the host holds `with` against.
     */
    input?: object | undefined;
    /**
     * A JSON Schema. With `additionalProperties: false`, `wfhost check` finds misspelt fields.
     */
    output?: object | undefined;
};
export type Activity = ((input: never) => unknown) & {
    signature?: Signature;
};

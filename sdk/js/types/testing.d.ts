/** What an activity sees of its step, and what it did to it. */
export class Step {
    /** @param {{ state?: Record<string, unknown>, remembered?: Record<string, unknown> }} [given] */
    constructor({ state, remembered }?: {
        state?: Record<string, unknown>;
        remembered?: Record<string, unknown>;
    });
    /** @type {import("./host.js").Info} */
    info: import("./host.js").Info;
    /** @type {unknown[]} */
    emitted: unknown[];
    /** @type {[import("./host.js").Level, string][]} */
    logs: [import("./host.js").Level, string][];
    /** @type {[done: number, total: number | null, message: string][]} */
    progress: [done: number, total: number | null, message: string][];
    state: {
        [x: string]: unknown;
    };
    remembered: {
        [x: string]: unknown;
    };
    /**
     * Runs one attempt, through JSON and with any stray exception made a `Failure`; schemas are not checked.
     * As on the host, one that throws loses its writes to state, and the next has the next number.
     * @template Input, Output
     * @param {(input: Input) => Output} activity
     * @param {Input} [input]
     * @returns {Output}
     */
    run<Input, Output>(activity: (input: Input) => Output, input?: Input): Output;
}

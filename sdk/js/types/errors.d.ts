/**
 * Anything else that is thrown stands for a failure of kind `error`, which may be retried.
 * @param {unknown} thrown
 * @returns {Failure | Skip | Cancel}
 */
export function ending(thrown: unknown): Failure | Skip | Cancel;
/** A failure that is not retried, unless it says so or a `retry.on` names its kind. */
export class Failure extends Error {
    /**
     * @param {string} kind
     * @param {string} message
     * @param {{ details?: unknown, retryable?: boolean, retryAfterMs?: number }} [options]
     *   A `catch` reads `details` as `error.details`. `retryAfterMs` implies `retryable`.
     */
    constructor(kind: string, message: string, { details, retryable, retryAfterMs }?: {
        details?: unknown;
        retryable?: boolean;
        retryAfterMs?: number;
    });
    kind: string;
    details: unknown;
    retryable: boolean;
    retryAfterMs: number | undefined;
}
/** There was nothing to do: the step is `skipped`. The message is the reason. */
export class Skip extends Error {
}
/** The step is `canceled`. The message is the reason. */
export class Cancel extends Error {
}

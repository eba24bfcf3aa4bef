// How an attempt ends without an output.

/** A failure that is not retried, unless it says so or a `retry.on` names its kind. */
export class Failure extends Error {
  /**
   * @param {string} kind
   * @param {string} message
   * @param {{ details?: unknown, retryable?: boolean, retryAfterMs?: number }} [options]
   *   A `catch` reads `details` as `error.details`. `retryAfterMs` implies `retryable`.
   */
  constructor(kind, message, { details, retryable = false, retryAfterMs } = {}) {
    super(message);
    this.name = "Failure";
    this.kind = kind;
    this.details = details;
    this.retryable = retryable || retryAfterMs !== undefined;
    this.retryAfterMs = retryAfterMs;
  }
}

/** There was nothing to do: the step is `skipped`. The message is the reason. */
export class Skip extends Error {
  name = "Skip";
}

/** The step is `canceled`. The message is the reason. */
export class Cancel extends Error {
  name = "Cancel";
}

/**
 * Anything else that is thrown stands for a failure of kind `error`, which may be retried.
 * @param {unknown} thrown
 * @returns {Failure | Skip | Cancel}
 */
export function ending(thrown) {
  if (thrown instanceof Failure || thrown instanceof Skip || thrown instanceof Cancel) return thrown;
  const lines = thrown instanceof Error ? thrown.stack?.split("\n") : undefined;
  const stack = lines?.map((line) => line.trim()).filter((line) => line.startsWith("at "));
  return new Failure("error", String(thrown), { details: stack && { stack }, retryable: true });
}

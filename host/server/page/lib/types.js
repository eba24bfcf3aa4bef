// The replies of /api/v1. Times are RFC 3339 strings.

/**
 * @typedef {object} Input
 * @property {string} name
 * @property {"string" | "integer" | "number" | "boolean" | "array" | "object" | "any"} type
 * @property {boolean} required
 * @property {unknown} default
 * @property {string | null} description
 * @property {unknown[] | null} enum
 * @property {boolean} feeds_grant
 */

/** @typedef {{cron: string, timezone: string, next: string | null} | {webhook: string}} Trigger */
/** @typedef {{name: string, file: string, description: string | null, inputs: Input[], triggers: Trigger[]}} Workflow */
/** @typedef {{workflows: Workflow[], problems: {file: string, detail: string}[]}} Catalog */
/** @typedef {{id: string, workflow: string, status: string, started: string, updated: string, wakes: string | null}} Run */
/** @typedef {{kind: string, message: string, details?: unknown, step?: string}} Failure */
/** @typedef {{for: "signal" | "time" | "condition" | "unpause", signal?: string, until?: string, reason?: string}} Wait */

/**
 * A step, or the run, an item, a round, a catch or an undo.
 * @typedef {object} Box
 * @property {number | null} node Null until it is reached.
 * @property {string} name
 * @property {string} path
 * @property {"run" | "step" | "item" | "round" | "catch" | "undo"} role
 * @property {string[]} about
 * @property {string} status
 * @property {number} attempts
 * @property {number} fuel
 * @property {boolean} cached
 * @property {boolean} undone
 * @property {string | null} began
 * @property {string | null} ended
 * @property {Wait | null} waiting
 * @property {Failure | null} error
 * @property {string | null} phase
 * @property {string[]} needs
 * @property {string[]} streams
 * @property {string | null} back
 * @property {Box[]} steps
 * @property {Box[]} handlers
 * @property {{of: "items" | "rounds", total: number, statuses: Record<string, number>} | null} repeats
 * @property {number} omitted
 */

/**
 * @typedef {{at: string, step: string} & (
 *   | {event: "started", attempt: number}
 *   | {event: "waiting"} & Wait
 *   | {event: "faltered", attempt: number, error: Failure}
 *   | {event: "items", finished: number, total: number}
 *   | {event: "round", round: number}
 *   | {event: "ended", status: string}
 *   | {event: "steered", message: string}
 * )} Notice
 */

/**
 * @typedef {object} Graph
 * @property {string} id
 * @property {string} workflow
 * @property {string} status
 * @property {number} seq
 * @property {number} last_seq
 * @property {string} at
 * @property {Notice[]} events
 * @property {unknown} inputs
 * @property {unknown} outputs
 * @property {Failure | null} error
 * @property {(Wait & {step: string})[]} waiting
 * @property {Box} root
 */

/**
 * @typedef {object} Detail
 * @property {unknown} input
 * @property {unknown} item
 * @property {unknown} output
 * @property {Failure | null} error
 * @property {{key: string, before: unknown, after: unknown, removed: boolean}[]} changes
 * @property {{number: number, began: string, ended: string | null, fuel: number, error: Failure | null}[]} attempts
 */

/** @typedef {{total: number, repeats: Box[]}} Repeats */
/** @typedef {{at: string, step: string, attempt: number, level: string, message: string}} Line */

export {};

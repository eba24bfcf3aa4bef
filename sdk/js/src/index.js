// Write wfhost activities as plain functions: each one that plugin.js or plugin.ts exports is an activity.

export { activity } from "./activity.js";
export { Cancel, Failure, Skip } from "./errors.js";
export { state } from "./state.js";
export * as step from "./step.js";

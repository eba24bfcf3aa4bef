export { activity } from "./activity.js";
export { state } from "./state.js";
export * as step from "./step.js";
export { Cancel, Failure, Skip } from "./errors.js";

// Each exported function is an activity, and takes the step's `with`. For TypeScript, name this file plugin.ts.

import { Failure, activity, state } from "wfhost-sdk";

export const greet = activity(
  {
    summary: "Greets someone, and counts the greetings in state.",
    // The schemas are optional. With them, `wfhost check` finds a wrong key before anything runs.
    input: { type: "object", properties: { name: { type: "string" } }, required: ["name"], additionalProperties: false },
    output: { type: "object", properties: { greeting: { type: "string" } }, additionalProperties: false },
  },
  /** @param {{ name: string }} input */
  ({ name }) => {
    if (!name) throw new Failure("no-name", "there is nobody to greet");
    state.set("greeted", Number(state.get("greeted") ?? 0) + 1);
    return { greeting: `Hello, ${name}!` };
  },
);

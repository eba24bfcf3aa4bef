// The buttons and forms that steer a run.

import { call, url } from "../lib/api.js";
import { ask, checkbox, field, reason, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { parseField } from "../lib/json.js";
import { link } from "../lib/route.js";
import { isOver } from "./boxes.js";

/** @import { Box } from "../lib/types.js" */
/** @import { RunPage, Scene } from "./page.js" */

/** @param {string} label @param {() => void} onclick */
const button = (label, onclick) => h("button", { key: label, onclick }, label);

/** @param {string} status */
const canRewind = (status) => isOver(status) || status === "suspended";

/** @param {RunPage} page @param {string[]} path @param {unknown} body */
async function send(page, path, body = {}) {
  const reply = await call("POST", url(["runs", page.id, ...path]), body);
  page.feed.hurry();
  return reply;
}

/** @param {Scene} scene */
export function runActions(scene) {
  const { page, graph } = scene;
  const rewinding = canRewind(graph.status) && button("Rewind", () => rewind(scene));
  if (isOver(graph.status)) {
    return [
      graph.status !== "succeeded" && button("Retry", () => retry(page)),
      rewinding,
      button("Delete", () => remove(page)),
    ];
  }
  const paused = graph.waiting.some((wait) => wait.for === "unpause");
  return [
    paused
      ? h("button", { key: "Pause", class: "primary", onclick: () => unpause(page) }, "Unpause")
      : button("Pause", () => pause(page)),
    rewinding,
    button("Cancel", () => cancel(page)),
  ];
}

/** @param {Scene} scene @param {Box} box */
export function stepActions(scene, box) {
  const { page, graph, seq } = scene;
  if (seq) return [];
  const signal = box.waiting?.signal;
  const reached = box.role === "step" && box.node !== null;
  return [
    signal !== undefined && button("Answer", () => answer(page, signal)),
    reached && isOver(graph.status) && button("Retry from here", () => retry(page, box.path)),
    reached && canRewind(graph.status) && button("Rewind to here", () => rewind(scene, box.path)),
    box.role === "step" &&
      ["pending", "running", "waiting"].includes(box.status) &&
      button("Pause this step", () => pause(page, box.path)),
  ];
}

/** @param {RunPage} page @param {string} signal */
export function answer(page, signal) {
  const payload = h("textarea.code", { name: "payload", rows: 5, spellcheck: "false", placeholder: "null" });
  ask({
    title: `Send the signal “${signal}”`,
    verb: "Send",
    body: () => field("Payload", payload, "Any JSON, or nothing. It becomes the output of the step that takes it."),
    async submit(data) {
      const text = String(data.get("payload")).trim() || "null";
      const { answer, reply } = await send(page, ["signals", signal], parseField("The payload", text));
      const replied =
        reply === null || reply === undefined ? "" : ` The reply is ${JSON.stringify(reply).slice(0, 1000)}`;
      toast(
        answer === "queued" ? "The signal is queued until a step waits for it." : `The signal was taken.${replied}`,
      );
    },
  });
}

/** @param {RunPage} page @param {string} [step] */
function pause(page, step) {
  send(page, ["pause"], { step }).then(
    () => toast(`Paused${step ? ` ${step}` : ""}. Attempts that are running will finish.`),
    (error) => toast(reason(error)),
  );
}

/** @param {RunPage} page */
function unpause(page) {
  send(page, ["unpause"]).catch((error) => toast(reason(error)));
}

/** @param {RunPage} page */
function cancel(page) {
  ask({
    title: "Cancel this run?",
    verb: "Cancel the run",
    danger: true,
    body: () => [
      h("p", {}, "Running steps are stopped. Those that succeeded are undone, and the clean-up steps run."),
      checkbox("force", "Force it: skip the undos and the clean-up"),
    ],
    submit: (data) => send(page, ["cancel"], { force: data.has("force") }),
  });
}

/** @param {RunPage} page @param {string} [from] */
function retry(page, from) {
  const also = from ? ` So do ${from} and the steps after it, without being undone first.` : " The others are kept.";
  ask({
    title: from ? `Retry from ${from}?` : "Retry this run?",
    verb: "Retry",
    body: () => [
      h("p", {}, "Steps that failed, or were blocked, canceled or undone, run again.", also),
      checkbox("latest", "Use the manifest and plugins as they are now"),
    ],
    submit: (data) => send(page, ["retry"], { from, latest: data.has("latest") }),
  });
}

/** @param {Scene} scene @param {string} to */
function rewind({ page, boxes }, to = "") {
  const reached = boxes.filter((box) => box.role === "step" && box.node !== null);
  const options = reached.map(({ path }) => h("option", { value: path }, path));
  ask({
    title: "Rewind this run?",
    verb: "Rewind",
    danger: true,
    body: () => [
      h(
        "p",
        {},
        "The step and those after it are undone, and the run goes on from there. An effect that has no undo stays.",
      ),
      field(
        "Go back to",
        h("select", { name: "to", value: to }, h("option", { value: "" }, "The last signal wait"), options),
      ),
    ],
    submit: (data) => send(page, ["rewind"], { to: data.get("to") || undefined }),
  });
}

/** @param {RunPage} page */
function remove(page) {
  ask({
    title: "Delete this run?",
    verb: "Delete",
    danger: true,
    body: () => h("p", {}, "Its history, outputs and logs cannot be brought back."),
    async submit() {
      await call("DELETE", url(["runs", page.id]));
      location.replace(link(null));
    },
  });
}

// The details of the selected step, or of the run.

import { url } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { capital, clock, count, date, fuel, took, waiting } from "../lib/format.js";
import { badge, icon, iconButton, mark } from "../lib/icons.js";
import { Resource } from "../lib/resource.js";
import { adjust, linkHere, route } from "../lib/route.js";
import { stepActions } from "./actions.js";
import { identity, title, version } from "./boxes.js";
import { Logs } from "./logs.js";
import { RepeatPager } from "./repeats.js";
import { json } from "./value.js";

/** @import { Child } from "../lib/dom.js" */
/** @import { Box, Detail, Failure } from "../lib/types.js" */
/** @import { Scene } from "./page.js" */

const MOST_ROWS = 50;

export class Panel {
  /** @type {Resource<Detail>} */
  #detail = new Resource();
  #logs = { path: "", view: new Logs("") };
  /** It outlasts a visit to one of its items, so that the way back leads to the same page. */
  #repeats = { path: "", view: new RepeatPager(10) };
  /** @type {"focus" | "scroll" | null} */
  #reveal = null;

  /** Brings the next step's details into view. @param {boolean} focus */
  reveal(focus) {
    this.#reveal = focus ? "focus" : "scroll";
  }

  /** @param {Scene} scene */
  view(scene) {
    const { graph, selected } = scene;
    const box = selected ?? graph.root;
    if (this.#logs.path !== box.path) this.#logs = { path: box.path, view: new Logs(box.path) };
    if (selected && this.#reveal) {
      const focus = this.#reveal === "focus";
      this.#reveal = null;
      queueMicrotask(() => {
        document.querySelector(".stage [aria-pressed=true]")?.scrollIntoView({ block: "nearest", inline: "nearest" });
        const heading = document.getElementById("details");
        if (focus) heading?.focus();
        else heading?.scrollIntoView({ block: "nearest" });
      });
    }
    const close = () => {
      /** @type {HTMLElement | null} */ (document.querySelector(".stage [data-stop=entry]"))?.focus();
      scene.page.select(null);
    };
    const onkeydown = (/** @type {KeyboardEvent} */ { key }) => void (key === "Escape" && close());
    const head = h(
      "header",
      {},
      (box.role === "item" || box.role === "round") && selected && this.#up(box),
      h("h2", { id: "details", tabindex: -1 }, box.role === "run" ? "This run" : title(box)),
      box.role !== "run" && badge(box.status),
      selected && iconButton("close", "Close the details", close),
    );
    const body = box.role === "run" ? run(scene) : this.#step(scene, box);
    const logs = section("Logs", this.#logs.view.view(scene));
    return h(
      "aside.panel.card",
      { "aria-label": "Details", onkeydown },
      head,
      h("div.body", { key: identity(box) }, body, logs),
    );
  }

  /** @param {Box} box An item or a round. */
  #up(box) {
    const onclick = () => {
      adjust({ step: box.role === "item" ? box.path.replace(/\[\d+\]$/, "") : box.path, node: null });
      this.reveal(true);
    };
    return (
      String(box.node) !== route.query.in &&
      h("button.quiet.square", { "aria-label": `All ${box.role}s`, title: `All ${box.role}s`, onclick }, icon("left"))
    );
  }

  /** @param {Scene} scene @param {Box} box */
  #step(scene, box) {
    const { graph, seq, now } = scene;
    const detail =
      box.node === null
        ? undefined
        : this.#detail.read(
            url(["runs", graph.id, "nodes", box.node], { seq: seq && graph.seq }),
            version(box, graph),
            String(box.node),
          );
    if (box.repeats && this.#repeats.path !== box.path) this.#repeats = { path: box.path, view: new RepeatPager(10) };
    const hidden = !box.repeats && box.node !== null && box !== graph.root && (box.omitted > 0 || box.steps.length > 0);
    const open =
      hidden &&
      h("a.button", { href: linkHere({ in: box.node, offset: null, step: null, node: null }) }, "Open its steps");
    const notes = [
      box.about.join(" · "),
      box.needs.length > 0 && `Needs ${box.needs.join(", ")}`,
      box.back && `May go back to ${box.back}`,
      box.waiting && `It ${waiting(box.waiting)}`,
      box.cached && "Its result came from the cache",
      box.undone && "It was undone",
    ];
    const error = detail?.error ?? box.error;
    return [
      h(
        "div.notes",
        {},
        notes.map((note) => note && h("p", {}, note)),
      ),
      box.node === null ? h("p.muted", {}, "The run has not come to this step.") : figures(box, now),
      h("div.actions", {}, open, stepActions(scene, box)),
      section(box.status === "succeeded" ? "Caught error" : "Error", error && failure(error, scene, box)),
      box.repeats && section(capital(box.repeats.of), this.#repeats.view.view(scene, box, box.repeats)),
      detail && this.#detail.error?.status !== 404 && values(detail, box, now),
    ].flat();
  }
}

/** @param {string} name @param {Child} content */
const section = (name, content) =>
  content && h("section", { key: name, "aria-label": name }, h("h3", {}, name), content);

/** @param {unknown} value */
const isEmpty = (value) =>
  value === null || value === undefined || (typeof value === "object" && Object.keys(value).length === 0);

/** @param {Scene} scene */
function run(scene) {
  const { root, error, inputs, outputs } = scene.graph;
  return [
    figures(root, scene.now),
    h("p.muted", {}, "Select a step to see what went in and what came out."),
    section("Error", error && failure(error, scene, root)),
    section("Inputs", !isEmpty(inputs) && json(inputs)),
    section("Outputs", !isEmpty(outputs) && json(outputs)),
  ];
}

/** @param {Box} box @param {number} now */
function figures(box, now) {
  /** @param {string} name @param {string} value @param {string} [exact] */
  const figure = (name, value, exact) => h("div", {}, h("dt", {}, name), h("dd", { title: exact }, value || "–"));
  return h(
    "dl.figures",
    {},
    figure("Began", box.began ? clock(box.began).slice(0, 8) : "", box.began ? date(box.began) : undefined),
    figure("Duration", took(box, now)),
    box.role !== "run" && figure("Attempts", count(box.attempts)),
    figure("Fuel", fuel(box.fuel), count(box.fuel)),
  );
}

/** @param {Failure} error @param {Scene} scene @param {Box} box */
function failure({ kind, message, details, step }, { page }, box) {
  const origin = step && step !== box.path && [" in ", h("button.link", { onclick: () => page.goTo(step) }, step)];
  return [
    h("div.failure", { "data-status": "failed" }, h("p", {}, h("strong", {}, kind), origin), h("pre", {}, message)),
    details !== null && details !== undefined && json(details),
  ];
}

/** @param {Detail} detail @param {Box} box @param {number} now */
function values({ item, input, output, changes, attempts }, box, now) {
  const changed = changes
    .slice(0, MOST_ROWS)
    .map(({ key, before, after, removed }) =>
      h(
        "div.change",
        { key },
        h("code", {}, key),
        before !== null && [h("span.hint", {}, "was"), json(before)],
        removed ? h("span.hint.alone", {}, "removed") : [h("span.hint", {}, "now"), json(after)],
      ),
    );
  const tries = attempts
    .slice(-MOST_ROWS)
    .map((attempt) =>
      h(
        "div.attempt",
        {},
        mark(attempt.error ? "failed" : attempt === attempts.at(-1) ? box.status : "interrupted"),
        h("span.name", {}, `#${attempt.number}`),
        h("span.muted", {}, clock(attempt.began)),
        h(
          "span.aside",
          {},
          [took(attempt, now), attempt.fuel > 0 && `${fuel(attempt.fuel)} fuel`].filter(Boolean).join(" · "),
        ),
        attempt.error && h("p", {}, `${attempt.error.kind}: ${attempt.error.message.slice(0, 500)}`),
      ),
    );
  /** @param {unknown[]} all */
  const rest = (all) =>
    all.length > MOST_ROWS && h("p.hint", {}, `${count(all.length - MOST_ROWS)} more are not shown.`);
  return [
    section("Item", (box.role === "item" || item !== null) && json(item)),
    section("Input", input !== null && json(input)),
    section("Output", box.status === "succeeded" && json(output)),
    section("State changes", changed.length > 0 && [changed, rest(changes)]),
    section("Attempts", tries.length > 0 && [rest(attempts), tries]),
  ];
}

// What needs someone's attention: a run's error, and what it waits for.

import { h } from "../lib/dom.js";
import { plural, relative, waiting } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { answer } from "./actions.js";

/** @import { Scene } from "./page.js" */

const MOST = 2;

/** @param {Scene} scene */
export function banners({ page, graph, seq }) {
  const { error } = graph;
  /** @param {string} path */
  const step = (path) => h("button.link", { onclick: () => page.goTo(path) }, path);
  const failure =
    error &&
    h(
      "div.banner",
      { "data-status": "failed" },
      icon("failed"),
      h(
        "p",
        {},
        error.step ? [step(error.step), " failed with "] : "The run failed with ",
        `${error.kind}: ${error.message.slice(0, 500)}`,
      ),
    );

  // Waits for a time or a condition end by themselves, and many steps may wait for one signal.
  const open = graph.waiting.filter(
    (wait) => wait.for === "signal" || wait.for === "unpause" || graph.status === "suspended",
  );
  const distinct = open.filter(
    (wait, at) => at === open.findIndex((other) => other.for === wait.for && other.signal === wait.signal),
  );
  distinct.sort((a, b) => Number(b.for === "signal") - Number(a.for === "signal"));
  const waits = distinct.slice(0, MOST).map((wait, at) => {
    const { signal, until } = wait;
    const more = at === MOST - 1 && distinct.length > MOST && ` · ${plural(distinct.length - MOST, "more wait")}`;
    const text = [wait.step ? step(wait.step) : "The run", ` ${waiting(wait)}`, until && `, ${relative(until)}`];
    return h(
      "div.banner",
      { key: `${wait.for} ${signal}`, "data-status": "waiting" },
      icon("waiting"),
      h("p", {}, text, more && h("span.muted", {}, more)),
      !seq && signal !== undefined && h("button.primary", { onclick: () => answer(page, signal) }, "Answer"),
    );
  });
  return (failure || waits.length > 0) && h("div.banners", {}, failure, waits);
}

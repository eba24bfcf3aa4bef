// What needs someone's attention: a run's error, and what it waits for.

import { h } from "../lib/dom.js";
import { count, relative, waiting } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { answer } from "./actions.js";

/** @import { Scene } from "./page.js" */

const MOST = 3;

/** @param {Scene} scene */
export function banners({ page, graph, seq }) {
  const { error, waiting: all } = graph;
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
        error.step ? [step(error.step), " failed: "] : "The run failed: ",
        `${error.kind}: ${error.message.slice(0, 500)}`,
      ),
    );

  // Waits for a time or a condition end by themselves, and many steps may wait for one signal.
  const open = all.filter((wait) => wait.for === "signal" || wait.for === "unpause" || graph.status === "suspended");
  const distinct = open.filter(
    (wait, at) => at === open.findIndex((other) => other.for === wait.for && other.signal === wait.signal),
  );
  distinct.sort((a, b) => Number(b.for === "signal") - Number(a.for === "signal"));
  const waits = distinct
    .slice(0, MOST)
    .map(({ signal, ...wait }) =>
      h(
        "div.banner",
        { key: `${wait.for} ${signal}`, "data-status": "waiting" },
        icon("waiting"),
        h(
          "p",
          {},
          wait.step ? step(wait.step) : "The run",
          " ",
          waiting({ signal, ...wait }),
          wait.until && `, ${relative(wait.until)}`,
        ),
        !seq && signal !== undefined && h("button.primary", { onclick: () => answer(page, signal) }, "Answer"),
      ),
    );
  const more =
    distinct.length > MOST &&
    h("p.muted", {}, `It waits for ${count(distinct.length - MOST)} more. Select a step to answer it.`);
  return (failure || waits.length > 0) && h("div.banners", {}, failure, waits, more);
}

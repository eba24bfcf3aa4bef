// Questions about the tree of boxes that describes a run.

import { call, url } from "../lib/api.js";
import { count } from "../lib/format.js";

/** @import { Box, Graph, Repeats } from "../lib/types.js" */

/** Of a run. @param {string} status */
export const isOver = (status) => ["succeeded", "failed", "canceled"].includes(status);

/** A box and all that is in it. @param {Box} box @returns {Box[]} */
export const flatten = (box) => [box, ...[...box.steps, ...box.handlers].flatMap(flatten)];

/** A step keeps its path when it is run again, but not its node. The others share paths. @param {Box} box */
export const identity = (box) => (box.role === "step" ? box.path : `#${box.node}`);

/** @param {Box} box */
export const title = (box) => (box.role === "round" || box.role === "catch" ? `${box.path}, ${box.name}` : box.path);

/** How far an `each` or a `repeat` has come. @param {NonNullable<Box["repeats"]>} repeats */
export function progress({ of, total, statuses }) {
  const ended = ["succeeded", "failed", "skipped", "blocked", "canceled"].reduce(
    (n, status) => n + (statuses[status] ?? 0),
    0,
  );
  const all = `${count(total)} ${total === 1 ? of.slice(0, -1) : of}`;
  return of === "items" && ended < total ? `${count(ended)} / ${count(total)}` : all;
}

/** Changes when anything about a box may have. @param {Box} box @param {Graph} graph */
export const version = (box, graph) => (box.ended ? [box.node, box.ended, box.status, box.undone].join() : graph.seq);

/**
 * Finds the box at a path, going into items and latest rounds, which a graph does not hold. It stops at the nearest
 * box that it can reach.
 * @param {string} run
 * @param {string} path
 * @param {string | undefined} seq
 * @returns {Promise<{box: Box, scope: number | null} | undefined>} `scope` is the node whose graph shows it.
 */
export async function locate(run, path, seq) {
  /** @param {Box} box */
  const leads = (box) =>
    box.role !== "run" && path.startsWith(box.path) && /^($|[.[])/.test(path.slice(box.path.length));
  /** @type {number | null} */
  let scope = null;
  for (;;) {
    /** @type {Graph} */
    const { root } = await call("GET", url(["runs", run, "graph"], { node: scope, seq }));
    const box = flatten(root)
      .filter(leads)
      .sort((a, b) => b.path.length - a.path.length)[0];
    if (!box || box.path === path || box.node === null || box === root) return box && { box, scope };
    if (!box.repeats) {
      if (box.omitted === 0) return { box, scope };
      scope = box.node;
      continue;
    }
    const offset = box.repeats.of === "items" ? parseInt(path.slice(box.path.length + 1)) : box.repeats.total - 1;
    /** @type {Repeats} */
    const { repeats } = await call("GET", url(["runs", run, "nodes", box.node, "repeats"], { seq, offset, limit: 1 }));
    const [inner] = repeats;
    if (!inner || inner.node === null) return { box, scope };
    if (inner.path === path || inner.omitted === 0) return { box: inner, scope };
    scope = inner.node;
  }
}

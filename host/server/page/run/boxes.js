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
 * Finds the box at a path, going into what one graph does not hold: items, latest rounds and further steps. It stops
 * at the nearest box that it can reach.
 * @param {string} run
 * @param {string} path
 * @param {string | undefined} seq
 * @returns {Promise<{box: Box, scope: number | null, offset: number} | undefined>} With the graph that shows it.
 */
export async function locate(run, path, seq) {
  /** @param {Box} box */
  const leads = (box) =>
    box.role !== "run" && path.startsWith(box.path) && /^($|[.[])/.test(path.slice(box.path.length));
  /** @type {number | null} */
  let scope = null;
  let offset = 0;
  for (;;) {
    /** @type {Graph} */
    const { root } = await call("GET", url(["runs", run, "graph"], { node: scope, seq, offset: offset || null }));
    const box = flatten(root)
      .filter(leads)
      .sort((a, b) => b.path.length - a.path.length)[0];
    if ((!box || box === root) && root.steps.length > 0 && offset < root.omitted) {
      offset += root.steps.length;
      continue;
    }
    if (!box || box.path === path || box.node === null || box === root) return box && { box, scope, offset };
    const inner = box.repeats ? await repeatOn(run, box, path, seq) : box;
    if (!inner || inner.node === null) return { box, scope, offset };
    if (inner.path === path || inner.omitted === 0) return { box: inner, scope, offset };
    [scope, offset] = [inner.node, 0];
  }
}

/**
 * The item or round of a step that a path goes through.
 * @param {string} run @param {Box} step @param {string} path @param {string | undefined} seq
 */
async function repeatOn(run, { node, repeats, path: own }, path, seq) {
  if (node === null || !repeats?.total) return undefined;
  const offset = repeats.of === "items" ? parseInt(path.slice(own.length + 1)) || 0 : repeats.total - 1;
  /** @type {Repeats} */
  const page = await call("GET", url(["runs", run, "nodes", node, "repeats"], { seq, offset, limit: 1 }));
  return page.repeats.at(0);
}

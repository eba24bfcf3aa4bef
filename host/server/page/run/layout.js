// Where the boxes of a graph go. Each group is laid out by itself, and is one node of the group around it.

import { arrange } from "./arrange.js";

/** @import { Box } from "../lib/types.js" */
/** @import { Arrangement, Edge, Link, Point, Size } from "./arrange.js" */
/** A step's card, a group's frame with a drawing in it, or a phase's. @typedef {Size & {box?: Box, phase?: string, inner?: Drawing}} Shape */
/** @typedef {Size & {shapes: (Shape & Point)[], edges: Edge[], tangled: boolean}} Drawing */

const CARD = { width: 212, height: 52 };
export const PADDING = 16;
const LABEL = 30;

/** A run changes far more often than its shape does. @type {Map<string, Arrangement>} */
const known = new Map();

/** @param {Box} root @returns {Drawing} */
export function layOut(root) {
  if (known.size > 2000) known.clear();
  return root.role === "run" ? inside(root) : siblings([root]);
}

/** @param {Box} group @returns {Drawing} */
function inside({ steps }) {
  const phases = [...Map.groupBy(steps, (step) => step.phase)];
  if (phases.length < 2) return siblings(steps);
  const frames = phases.map(([phase, members]) => ({ phase: phase ?? "", ...frame(siblings(members), LABEL) }));
  return draw(
    frames,
    frames.slice(1).map((_, from) => ({ from, to: from + 1, kind: "phase" })),
  );
}

/** @param {Drawing} inner @param {number} top */
const frame = (inner, top) => ({ inner, width: inner.width + 2 * PADDING, height: inner.height + top + PADDING });

/** @param {Box[]} steps @returns {Drawing} */
function siblings(steps) {
  const boxes = [...steps];
  const index = new Map(steps.map((step, at) => [step.name, at]));
  /** @type {Link[]} */
  const links = [];
  // This also visits the handlers that it adds.
  for (const [to, box] of boxes.entries()) {
    /** @param {string | null} name @param {Link["kind"]} kind */
    const join = (name, kind) => {
      const from = name === null ? undefined : index.get(name);
      if (from !== undefined) links.push({ from, to, kind });
    };
    for (const name of box.needs) if (!box.streams.includes(name)) join(name, "need");
    for (const name of box.streams) join(name, "stream");
    if (box.back !== box.name) join(box.back, "back");
    for (const handler of box.handlers) links.push({ from: to, to: boxes.push(handler) - 1, kind: "handler" });
  }
  const shapes = boxes.map((box) => ({
    box,
    ...(box.steps.length > 0 ? frame(inside(box), CARD.height + PADDING) : CARD),
  }));
  return draw(shapes, links);
}

/** @param {Shape[]} shapes @param {Link[]} links @returns {Drawing} */
function draw(shapes, links) {
  const sizes = shapes.map(({ width, height }) => ({ width, height }));
  const key = JSON.stringify([sizes, links]);
  const arrangement = known.get(key) ?? arrange(sizes, links);
  known.set(key, arrangement);
  const { width, height, places, edges } = arrangement;
  const tangled = arrangement.tangled || shapes.some(({ inner }) => inner?.tangled);
  return { width, height, edges, tangled, shapes: shapes.map((shape, at) => ({ ...shape, ...places[at] })) };
}

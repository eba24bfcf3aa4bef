// Where the boxes of a graph go. Each group is laid out by itself, and is one node of the group around it.

/** @import { Box } from "../lib/types.js" */
/** @typedef {{x: number, y: number}} Point */
/** @typedef {{width: number, height: number}} Size */
/** @typedef {{from: number, to: number, kind: "need" | "stream" | "back" | "handler" | "phase"}} Link */
/** @typedef {{kind: Link["kind"], points: Point[]}} Edge */
/** @typedef {Size & {places: Point[], edges: Edge[]}} Arrangement */
/** A step's card, a group's frame with a drawing in it, or a phase's. @typedef {Size & {box?: Box, phase?: string, inner?: Drawing}} Shape */
/** @typedef {Size & {shapes: (Shape & Point)[], edges: Edge[]}} Drawing */

const CARD = { width: 212, height: 52 };
const GAP = { across: 24, down: 36 };
export const PADDING = 16;
const LABEL = 30;

/** @type {{Graph: new (options: object) => any, layout: (graph: unknown) => void}} */
const dagre = Reflect.get(globalThis, "dagre");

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
  const arrangement = known.get(key) ?? (links.length > 0 ? layered(sizes, links) : rows(sizes));
  known.set(key, arrangement);
  const { width, height, places, edges } = arrangement;
  return { width, height, edges, shapes: shapes.map((shape, at) => ({ ...shape, ...places[at] })) };
}

/** Steps with nothing between them wrap, where dagre would put them all side by side. @param {Size[]} sizes */
function rows(sizes) {
  const columns = sizes.length === 4 ? 2 : Math.max(3, Math.ceil(Math.sqrt(sizes.length / 4)));
  let [width, height, x, y] = [0, 0, 0, 0];
  const places = sizes.map((size, at) => {
    if (at > 0 && at % columns === 0) [x, y] = [0, height + PADDING];
    const place = { x, y };
    [width, height] = [Math.max(width, x + size.width), Math.max(height, y + size.height)];
    x += size.width + PADDING;
    return place;
  });
  return { width, height, places, edges: [] };
}

/** @param {Size[]} sizes @param {Link[]} links @returns {Arrangement} */
function layered(sizes, links) {
  const graph = new dagre.Graph({ multigraph: true }).setGraph({ nodesep: GAP.across, ranksep: GAP.down, edgesep: 16 });
  sizes.forEach((size, at) => graph.setNode(String(at), { ...size }));
  // A jump back is entered forwards, so that it makes no cycle, and weighs little, so that it bends and the rest do not.
  links.forEach(({ from, to, kind }, at) =>
    graph.setEdge(String(from), String(to), { weight: kind === "back" ? 1 : 4 }, String(at)),
  );
  dagre.layout(graph);

  /** @type {Point[]} */
  const centres = sizes.map((_, at) => graph.node(String(at)));
  const edges = links.map(({ from, to, kind }, at) => {
    /** @type {Point[]} */
    const bends = graph.edge(String(from), String(to), String(at)).points.slice(1, -1);
    const aside = kind === "back" ? Math.sign(bends[0].x - centres[from].x || 1) * 70 : 0;
    const start = { x: centres[from].x + aside, y: centres[from].y + sizes[from].height / 2 };
    const end = { x: centres[to].x + aside, y: centres[to].y - sizes[to].height / 2 };
    // dagre gives a bend in each gap between ranks, and one in the middle of each rank that the edge passes.
    const gaps = bends.filter((_, nth) => nth % 2 === 0);
    const lanes = [start.x, ...bends.filter((_, nth) => nth % 2 === 1).map(({ x }) => x), end.x];
    const turns = gaps.flatMap(({ y }, nth) => [
      { x: lanes[nth], y: y - GAP.down / 2 },
      { x: lanes[nth + 1], y: y + GAP.down / 2 },
    ]);
    const points = [start, ...turns, end];
    return { kind, points: kind === "back" ? points.reverse() : points };
  });
  const places = centres.map(({ x, y }, at) => ({ x: x - sizes[at].width / 2, y: y - sizes[at].height / 2 }));
  return { width: graph.graph().width, height: graph.graph().height, places, edges };
}

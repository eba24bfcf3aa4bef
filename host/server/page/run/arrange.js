// Places rectangles and routes the links between them. It knows nothing of runs.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{width: number, height: number}} Size */
/** `from` is above `to`, also for a jump back. @typedef {{from: number, to: number, kind: "need" | "stream" | "back" | "handler" | "phase"}} Link */
/** @typedef {{kind: Link["kind"], points: Point[]}} Edge */
/** `tangled` says that links were left out. @typedef {Size & {places: Point[], edges: Edge[], tangled: boolean}} Arrangement */

const GAP = { across: 24, down: 36 };
/** dagre makes a node wherever a link passes a rank. With more than this, it would freeze the page for seconds. */
const MOST_CROSSED_RANKS = 1200;

/** @type {{Graph: new (options: object) => any, layout: (graph: unknown) => void}} */
const dagre = Reflect.get(globalThis, "dagre");

/** @param {Size[]} sizes @param {Link[]} all @returns {Arrangement} */
export function arrange(sizes, all) {
  const tangled = crossedRanks(sizes.length, all) > MOST_CROSSED_RANKS;
  const links = tangled ? [] : all;
  const parts = islands(sizes.length, links).map((members) => ({ members, ...layered(members, sizes, links) }));

  // Parts with no link between them wrap, where dagre would put them all side by side.
  const area = parts.reduce((sum, { width, height }) => sum + width * height, 0);
  const room = Math.max(940, 1.5 * Math.sqrt(area));
  /** @type {Arrangement} */
  const whole = { width: 0, height: 0, places: [], edges: [], tangled };
  let [left, top] = [0, 0];
  for (const { members, width, height, places, edges } of parts) {
    if (left > 0 && left + width > room) [left, top] = [0, whole.height + GAP.across];
    const move = (/** @type {Point} */ { x, y }) => ({ x: x + left, y: y + top });
    members.forEach((member, at) => (whole.places[member] = move(places[at])));
    whole.edges.push(...edges.map(({ kind, points }) => ({ kind, points: points.map(move) })));
    [whole.width, whole.height] = [Math.max(whole.width, left + width), Math.max(whole.height, top + height)];
    left += width + GAP.across;
  }
  return whole;
}

/** An estimate, which puts every node as high as it can go. @param {number} count @param {Link[]} links */
function crossedRanks(count, links) {
  const into = Map.groupBy(links, ({ to }) => to);
  const ranks = new Array(count);
  /** @param {number} node @returns {number} */
  function rank(node) {
    if (ranks[node] !== undefined) return ranks[node];
    ranks[node] = 0;
    return (ranks[node] = Math.max(0, ...(into.get(node) ?? []).map(({ from }) => rank(from) + 1)));
  }
  return links.reduce((sum, { from, to }) => sum + Math.abs(rank(to) - rank(from)), 0);
}

/** The sets of nodes that links hold together, in order. @param {number} count @param {Link[]} links */
function islands(count, links) {
  const leaders = Array.from({ length: count }, (_, node) => node);
  /** @param {number} node @returns {number} */
  const leader = (node) => (leaders[node] === node ? node : (leaders[node] = leader(leaders[node])));
  for (const { from, to } of links) leaders[leader(to)] = leader(from);
  return [...Map.groupBy(leaders.keys(), leader).values()];
}

/** @param {number[]} members @param {Size[]} sizes @param {Link[]} all @returns {Size & {places: Point[], edges: Edge[]}} */
function layered(members, sizes, all) {
  if (members.length === 1) return { ...sizes[members[0]], places: [{ x: 0, y: 0 }], edges: [] };
  const graph = new dagre.Graph({ multigraph: true }).setGraph({ nodesep: GAP.across, ranksep: GAP.down, edgesep: 16 });
  for (const member of members) graph.setNode(String(member), { ...sizes[member] });
  const links = all.filter(({ from }) => graph.hasNode(String(from)));
  // A jump back weighs little, so that it bends and the rest do not.
  links.forEach(({ from, to, kind }, at) =>
    graph.setEdge(String(from), String(to), { weight: kind === "back" ? 1 : 4 }, String(at)),
  );
  dagre.layout(graph);

  const { width, height } = graph.graph();
  const mirrored = isBackwards(members.map((member) => graph.node(String(member))));
  const facing = (/** @type {Point} */ { x, y }) => ({ x: mirrored ? width - x : x, y });
  const centre = (/** @type {number} */ node) => facing(graph.node(String(node)));
  const edges = links.map(({ from, to, kind }, at) => {
    /** @type {Point[]} */
    const bends = graph.edge(String(from), String(to), String(at)).points.slice(1, -1).map(facing);
    const aside = kind === "back" ? Math.sign(bends[0].x - centre(from).x || 1) * 70 : 0;
    const start = { x: centre(from).x + aside, y: centre(from).y + sizes[from].height / 2 };
    const end = { x: centre(to).x + aside, y: centre(to).y - sizes[to].height / 2 };
    const points = route(start, bends, end);
    return { kind, points: kind === "back" ? points.reverse() : points };
  });
  const corner = (/** @type {number} */ node) => ({
    x: centre(node).x - sizes[node].width / 2,
    y: centre(node).y - sizes[node].height / 2,
  });
  return { width, height, edges, places: members.map(corner) };
}

/** Whether most neighbours read from right to left. To dagre, that is as good. @param {Point[]} centres */
function isBackwards(centres) {
  const ranks = [...Map.groupBy(centres, ({ y }) => y).values()];
  return (
    ranks.flatMap((rank) => rank.slice(1).map(({ x }, at) => Math.sign(x - rank[at].x))).reduce((a, b) => a + b, 0) < 0
  );
}

/**
 * Goes sideways only in the gaps between ranks, where no card is in the way.
 * @param {Point} start
 * @param {Point[]} bends One in each gap, and between those one in the middle of each rank that is passed.
 * @param {Point} end
 */
function route(start, bends, end) {
  const lanes = [start.x, ...bends.filter((_, nth) => nth % 2 === 1).map(({ x }) => x), end.x];
  const turns = bends
    .filter((_, nth) => nth % 2 === 0)
    .flatMap(({ y }, nth) => [
      { x: lanes[nth], y: y - GAP.down / 2 },
      { x: lanes[nth + 1], y: y + GAP.down / 2 },
    ]);
  return [start, ...turns, end];
}

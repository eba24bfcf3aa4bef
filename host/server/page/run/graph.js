// A run as a graph.

import { h, redraw } from "../lib/dom.js";
import { count, plural, took } from "../lib/format.js";
import { iconButton, mark } from "../lib/icons.js";
import { stop, stops } from "../lib/keys.js";
import { identity, progress } from "./boxes.js";
import { layOut, PADDING } from "./layout.js";

/** @import { View } from "../lib/dom.js" */
/** @import { Box } from "../lib/types.js" */
/** @import { Edge, Point, Size } from "./arrange.js" */
/** @import { Drawing } from "./layout.js" */
/** @import { Scene } from "./page.js" */

const MARGIN = 24;
/** Smaller than this is hard to read, so a graph that would need it scrolls instead. */
const LEGIBLE = 0.75;

export class GraphView {
  /** Null until someone zooms. @type {number | null} */
  #zoom = null;
  #scale = 1;
  /** @type {Size} */
  #room = { width: 0, height: 0 };
  #usualRoom = this.#room;
  /** @type {HTMLElement | undefined} */
  #canvas;
  /** @type {{root: Box, drawing: Drawing} | undefined} */
  #laid;

  tools() {
    /** @param {() => number} scale */
    const zoom = (scale) => () => {
      this.#zoom = Math.min(2, Math.max(0.05, scale()));
      redraw();
    };
    return h(
      "div.zoom",
      {},
      this.#laid?.drawing.tangled &&
        h("span.hint.clip", {}, "Too many arrows to draw. A step's details list its needs."),
      iconButton(
        "minus",
        "Zoom out",
        zoom(() => this.#scale / 1.25),
      ),
      iconButton(
        "plus",
        "Zoom in",
        zoom(() => this.#scale * 1.25),
      ),
      iconButton(
        "fit",
        "Fit the graph",
        zoom(() => this.#fit(this.#room)),
      ),
    );
  }

  /** @param {Size} room */
  #fit(room) {
    const { width, height } = this.#laid?.drawing ?? room;
    return Math.min(1, (room.width - 2 * MARGIN) / width, (room.height - 2 * MARGIN) / height);
  }

  /** @param {Scene} scene */
  view(scene) {
    const { root } = scene.graph;
    if (this.#laid?.root !== root) this.#laid = { root, drawing: layOut(root) };
    const { drawing } = this.#laid;
    const before = this.#scale;
    const scale = (this.#scale = this.#zoom ?? Math.max(LEGIBLE, this.#fit(this.#usualRoom)));
    if (scale !== before && this.#zoom !== null) this.#keepCentre(scale / before);

    const drawn = scene.boxes.filter((box) => box.role !== "run");
    const entry = drawn.find((box) => box === scene.selected) ?? drawn[0];
    const size = pixels({ width: drawing.width * scale, height: drawing.height * scale });
    const props = {
      key: identity(root.steps[0] ?? root),
      role: "group",
      "aria-label": "Graph. The arrow keys move between steps.",
      tabindex: -1,
    };
    return h(
      "div.canvas",
      { ...props, ...stops, onpointerdown: pan, mounted: (/** @type {HTMLElement} */ element) => this.#watch(element) },
      ARROWHEAD,
      h(
        "div.sheet",
        { style: size },
        h("div.scaled", { style: { scale } }, contents(drawing, { x: 0, y: 0 }, scene, entry)),
      ),
    );
  }

  /** @param {HTMLElement} canvas */
  #watch(canvas) {
    this.#canvas = canvas;
    const measure = () => {
      // The outer size, which a scroll bar's coming and going does not change.
      if (!canvas.isConnected) return observer.disconnect();
      this.#room = { width: canvas.offsetWidth, height: canvas.offsetHeight };
      // Banners come and go as a run moves, and the graph should not swell and shrink with them.
      if (this.#room.width !== this.#usualRoom.width) this.#usualRoom = this.#room;
      redraw();
    };
    const observer = new ResizeObserver(measure);
    observer.observe(canvas, { box: "border-box" });
    measure();
    requestAnimationFrame(() => {
      const entry = /** @type {HTMLElement | null} */ (canvas.querySelector("[data-stop=entry]"));
      entry?.scrollIntoView({ block: "nearest", inline: "center" });
      // The link that led here has gone, and the focus with it.
      if (document.activeElement === document.body) entry?.focus();
    });
  }

  /** @param {number} growth */
  #keepCentre(growth) {
    const canvas = this.#canvas;
    if (!canvas) return;
    const [x, y] = [canvas.clientWidth / 2, canvas.clientHeight / 2];
    const [left, top] = [(canvas.scrollLeft + x) * growth - x, (canvas.scrollTop + y) * growth - y];
    queueMicrotask(() => canvas.scrollTo(left, top));
  }
}

/** Dragging the background scrolls it. @param {PointerEvent} down */
function pan(down) {
  const canvas = /** @type {HTMLElement} */ (down.currentTarget);
  const onScrollBar =
    down.target === canvas && (down.offsetX >= canvas.clientWidth || down.offsetY >= canvas.clientHeight);
  if (down.pointerType !== "mouse" || down.button !== 0 || onScrollBar) return;
  if (/** @type {Element} */ (down.target).closest("button")) return;
  const [left, top] = [canvas.scrollLeft + down.clientX, canvas.scrollTop + down.clientY];
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = (move) => canvas.scrollTo(left - move.clientX, top - move.clientY);
  canvas.onlostpointercapture = () => (canvas.onpointermove = null);
}

const ARROWHEAD = h(
  "svg.edges",
  { "aria-hidden": true },
  h(
    "marker",
    { id: "arrow", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 5, markerHeight: 5, orient: "auto" },
    h("path", { d: "M0 0L8 4L0 8z" }),
  ),
);

/** @param {Record<string, number>} lengths */
const pixels = (lengths) => Object.fromEntries(Object.entries(lengths).map(([name, length]) => [name, `${length}px`]));

/** @param {Drawing} drawing @param {Point} origin @param {Scene} scene @param {Box} entry @returns {View} */
function contents(drawing, origin, scene, entry) {
  const shapes = drawing.shapes.map(({ box, phase, inner, x, y, width, height }) => {
    const style = pixels({ left: x, top: y, width, height });
    const held = inner && contents(inner, { x: PADDING, y: height - inner.height - PADDING }, scene, entry);
    if (!box) return h("div.phase", { key: phase, style }, h("span.clip", {}, phase), held);
    const props = { key: identity(box), style, "data-status": box.status, "data-role": box.role };
    return h(
      "div.shape",
      { ...props, class: inner ? "group" : box.repeats && "stack" },
      card(box, scene, box === entry),
      held,
    );
  });
  const edges = drawing.edges.map((edge) => h("path", { class: edge.kind, d: curve(edge) }));
  const style = pixels({ left: origin.x, top: origin.y });
  return h("div.drawing", { style }, h("svg.edges", { "aria-hidden": true }, edges), shapes);
}

/** Leaves and reaches every point vertically, and ends in a straight piece for the arrowhead. @param {Edge} edge */
function curve({ kind, points }) {
  const end = points[points.length - 1];
  const lead = kind === "back" ? -7 : 7;
  const short = points.map(({ x, y }) => ({ x, y: Math.abs(y - end.y) < 1 ? y - lead : y }));
  const pieces = short.slice(1).map(({ x, y }, at) => {
    const middle = (short[at].y + y) / 2;
    const from = short[at].x;
    if (Math.abs(x - from) < 600) return `C${from} ${middle} ${x} ${middle} ${x} ${y}`;
    // Long curves of a wide fan would smear together, so they share one level stretch.
    const bend = Math.sign(x - from) * 16;
    return `Q${from} ${middle} ${from + bend} ${middle}H${x - bend}Q${x} ${middle} ${x} ${y}`;
  });
  return `M${short[0].x} ${short[0].y}${pieces.join("")}V${end.y}`;
}

/** @param {Box} box @param {Scene} scene @param {boolean} entry */
function card(box, { page, selected, now }, entry) {
  const failed = box.repeats?.statuses.failed;
  const note = [
    failed && `${count(failed)} failed`,
    box.undone && "undone",
    box.cached && "cached",
    !box.repeats && box.attempts > 1 && `${box.attempts} attempts`,
    !box.repeats &&
      box.omitted > 0 &&
      (box.steps.length > 0 ? `${count(box.omitted)} more` : plural(box.omitted, "step")),
  ].find(Boolean);
  const ran = !["skipped", "blocked"].includes(box.status);
  const about = box.about.join(" · ");
  return h(
    "button.node",
    {
      ...stop(entry),
      "data-path": box.path,
      "aria-pressed": box === selected,
      onclick: () => page.select(box === selected ? null : box),
    },
    mark(box.status),
    h(
      "span.line",
      {},
      h("span.name.clip", { title: box.name }, box.name),
      h("span.aside", {}, box.repeats ? progress(box.repeats) : ran ? took(box, now) : box.status),
    ),
    h("span.line", {}, h("span.muted.clip", { title: about }, about), note && h("span.note", {}, note)),
    box.repeats && meter(box.repeats),
  );
}

/** @param {NonNullable<Box["repeats"]>} repeats */
function meter({ total, statuses }) {
  const parts = ["succeeded", "skipped", "canceled", "blocked", "failed", "waiting", "running"].filter(
    (status) => statuses[status],
  );
  return h(
    "span.meter",
    {},
    parts.map((status) =>
      h("span", { key: status, "data-status": status, style: { width: `${(statuses[status] / total) * 100}%` } }),
    ),
  );
}

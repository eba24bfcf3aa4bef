// One run: what is fetched for it, what is selected, and where its parts go.

import { url } from "../lib/api.js";
import { reason, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { date, relative, took } from "../lib/format.js";
import { badge, icon } from "../lib/icons.js";
import { every, Resource } from "../lib/resource.js";
import { adjust, link, linkHere, route } from "../lib/route.js";
import { runActions } from "./actions.js";
import { banners } from "./banners.js";
import { flatten, isOver, locate, title } from "./boxes.js";
import { Feed } from "./feed.js";
import { GraphView } from "./graph.js";
import { Panel } from "./panel.js";
import { slider } from "./slider.js";
import { Timeline } from "./timeline.js";

/** @import { Box, Graph } from "../lib/types.js" */

/**
 * What the parts of the page are drawn from.
 * @typedef {object} Scene
 * @property {RunPage} page
 * @property {Graph} graph
 * @property {Box[]} boxes All that the graph holds.
 * @property {Box | undefined} selected
 * @property {string | undefined} seq The record on show, unless it is the present.
 * @property {number} now The time on show.
 */

export class RunPage {
  feed = new Feed();
  /** @type {Resource<Graph>} */
  #graph = new Resource();
  /** A selected item or round, which the graph does not hold. @type {Resource<Graph>} */
  #outside = new Resource();
  #drawing = new GraphView();
  #timeline = new Timeline();
  #panel = new Panel();

  /** @param {string} id */
  constructor(id) {
    this.id = id;
  }

  get title() {
    return this.#graph.value ? `${this.#graph.value.workflow}: ${this.#graph.value.status}` : this.id;
  }

  close() {
    this.feed.close();
  }

  /** @param {Box | null} box @param {boolean} read The focus goes to its details. */
  select(box, read = false) {
    adjust({ step: box?.path, node: box?.role === "step" ? null : box?.node });
    if (box) this.#panel.reveal(read);
  }

  /** Selects the step at a path, however deep it lies. @param {string} path */
  async goTo(path) {
    const found = await locate(this.id, path, route.query.seq).catch((error) => toast(reason(error)));
    if (!found) return;
    adjust({ in: found.scope, offset: found.offset || null });
    this.select(found.box, true);
  }

  view() {
    const { seq, in: node, offset, view } = route.query;
    // The past stays as it is, but the slider's end moves on.
    const stamp = seq ? every(10) : `${this.feed.cues} ${every(3)}`;
    const graph = this.#graph.read(url(["runs", this.id, "graph"], { seq, node, offset }), stamp, this.id);
    const { error } = this.#graph;
    const problem = error && error.status !== 0 ? error.message : null;
    if (!graph) return problem && missing(problem);
    if (seq || isOver(graph.status)) this.feed.close();
    else this.feed.follow(this.id, graph.last_seq);

    const boxes = flatten(graph.root);
    const at = Date.parse(graph.at);
    const now = seq || isOver(graph.status) ? at : Math.max(at, Date.now());
    /** @type {Scene} */
    const scene = { page: this, graph, boxes, selected: this.#selected(graph, boxes), seq, now };
    const picture = view === "timeline" ? this.#timeline : this.#drawing;
    const content = problem ? h("div.empty", { role: "alert" }, problem) : picture.view(scene);
    const stage = h(
      "section.stage.card",
      { "aria-label": "Steps" },
      h("div.toolbar", {}, tabs(), scope(graph.root), picture === this.#drawing && this.#drawing.tools()),
      content,
      slider(scene),
    );
    return h(
      "div.run",
      { class: seq && "past" },
      h("div.overview", {}, heading(scene), banners(scene), stage),
      this.#panel.view(scene),
    );
  }

  /** @param {Graph} graph @param {Box[]} boxes */
  #selected(graph, boxes) {
    const { step, node, seq } = route.query;
    if (!node) return boxes.find((box) => box.role === "step" && box.path === step);
    const drawn = boxes.find((box) => String(box.node) === node);
    if (drawn) return drawn;
    const outside = this.#outside.read(
      url(["runs", this.id, "graph"], { seq: seq && graph.seq, node }),
      graph.seq,
      node,
    );
    return this.#outside.error?.status === 404 ? undefined : outside?.root;
  }
}

/** @param {string} problem */
function missing(problem) {
  const back = h("a", { href: link(null) }, "Show all runs");
  return h("div.empty", {}, h("h1", {}, "This run cannot be shown"), h("p.muted", { role: "alert" }, problem), back);
}

/** @param {Scene} scene */
function heading(scene) {
  const { graph, now, seq } = scene;
  const { role, began } = graph.root;
  const times = role === "run" &&
    began && [
      h("time", { datetime: began, title: date(began) }, `Started ${relative(began)}`),
      h("span", {}, took(graph.root, now)),
    ];
  return h(
    "div.heading",
    {},
    h("h1.clip", {}, graph.workflow),
    h("span.state", { role: "status", "aria-label": "Status of the run" }, badge(graph.status)),
    h("p.facts", {}, times),
    h("div.actions", {}, seq ? h("span.muted", {}, "You are looking at the past.") : runActions(scene)),
  );
}

function tabs() {
  const timeline = route.query.view === "timeline";
  return h(
    "nav.tabs",
    { "aria-label": "View" },
    h("a", { href: linkHere({ view: null }), "aria-current": !timeline }, "Graph"),
    h("a", { href: linkHere({ view: "timeline" }), "aria-current": timeline }, "Timeline"),
  );
}

/** Says which part of the run is drawn, and leads to the steps that one reply has no room for. @param {Box} root */
function scope(root) {
  const offset = Number(route.query.offset ?? 0);
  const end = offset + root.steps.length;
  const total = root.steps.length + root.omitted;
  return h(
    "nav.crumbs",
    { "aria-label": "Part of the run" },
    route.query.in && [
      h("a", { href: linkHere({ in: null, offset: null, step: null, node: null }) }, "Whole run"),
      icon("right"),
      h("span.clip", {}, title(root)),
    ],
    root.omitted > 0 && [
      h("span.muted", {}, `Steps ${offset + 1} to ${end} of ${total}`),
      offset > 0 && h("a", { href: linkHere({ offset: null }) }, "First"),
      end < total && h("a", { href: linkHere({ offset: end }) }, "Next"),
    ],
  );
}

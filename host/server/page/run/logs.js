// A step's logs. They are fetched as far as they are shown.

import { url } from "../lib/api.js";
import { h, redraw } from "../lib/dom.js";
import { clock } from "../lib/format.js";
import { every, Resource } from "../lib/resource.js";
import { isOver } from "./boxes.js";

/** @import { Line } from "../lib/types.js" */
/** @import { Scene } from "./page.js" */

const BATCH = 100;

export class Logs {
  /** @type {Resource<{lines: Line[], next: string | number, more: boolean}>} */
  #page = new Resource();
  /** @type {Line[]} */
  #lines = [];
  /** @type {string | number | undefined} */
  #after;
  #more = false;
  #first = 0;
  #path;

  /** @param {string} path Empty for the whole run. */
  constructor(path) {
    this.#path = path;
  }

  /** @param {Scene} scene */
  #fetch({ graph }) {
    if (this.#lines.length > this.#first + BATCH) return;
    // Lines come without an event, so the last page is asked for again and again.
    const page = this.#page.read(
      url(["runs", graph.id, "logs"], { step: this.#path, after: this.#after }),
      isOver(graph.status) ? graph.last_seq : every(1),
    );
    if (!page || page.next === this.#after) return;
    [this.#lines, this.#after, this.#more] = [this.#lines.concat(page.lines), page.next, page.more];
    redraw();
  }

  /** @param {Scene} scene */
  view(scene) {
    this.#fetch(scene);
    const known = scene.seq ? this.#lines.filter((line) => Date.parse(line.at) <= scene.now) : this.#lines;
    if (this.#first >= known.length && (scene.seq || !this.#more)) this.#first = 0;
    const lines = known.slice(this.#first, this.#first + BATCH).map(({ at, step, attempt, level, message }) => {
      const source = [
        step !== this.#path && step,
        attempt > 1 && `attempt ${attempt}`,
        level !== "info" && level,
      ].filter(Boolean);
      return h("p", { "data-level": level }, h("span.source", {}, [clock(at), ...source].join(" · ")), message);
    });
    if (lines.length === 0) return this.#page.error && h("p.muted", {}, this.#page.error.message);
    /** @param {string} label @param {number} by @param {boolean} enabled */
    const turn = (label, by, enabled) => {
      const onclick = () => {
        if (enabled) this.#first += by;
        redraw();
      };
      return h("button", { "aria-disabled": !enabled, onclick }, label);
    };
    const paging = [
      turn("Earlier lines", -BATCH, this.#first > 0),
      turn("Later lines", BATCH, known.length > this.#first + BATCH),
    ];
    return [
      h("div.logs", { key: this.#first, tabindex: 0, role: "group", "aria-label": "Lines" }, lines),
      known.length > BATCH && h("div.actions", {}, paging),
    ];
  }
}

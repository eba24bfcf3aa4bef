// The items of an `each` or the rounds of a `repeat`, a page at a time, however many there are.

import { url } from "../lib/api.js";
import { h, redraw } from "../lib/dom.js";
import { capital, count, took } from "../lib/format.js";
import { icon, mark } from "../lib/icons.js";
import { stop, stops } from "../lib/keys.js";
import { Resource } from "../lib/resource.js";
import { version } from "./boxes.js";

/** @import { Props } from "../lib/dom.js" */
/** @import { Box, Repeats } from "../lib/types.js" */
/** @import { Scene } from "./page.js" */

export class RepeatPager {
  /** @type {Resource<Repeats>} */
  #page = new Resource();
  #offset = 0;
  #status = "";
  #limit;

  /** @param {number} limit */
  constructor(limit) {
    this.#limit = limit;
  }

  /** @param {Scene} scene @param {Box} box */
  read({ graph, seq }, box) {
    if (box.node === null) return [];
    const query = { seq: seq && graph.seq, status: this.#status, offset: this.#offset, limit: this.#limit };
    const page = this.#page.read(
      url(["runs", graph.id, "nodes", box.node, "repeats"], query),
      version(box, graph),
      box.path,
    );
    // The list can shrink, as items leave a status or the slider goes back.
    if (page && this.#offset > 0 && this.#offset >= page.total) this.#move(page.total - 1);
    return page?.repeats ?? [];
  }

  /** Goes to the page that holds a position. @param {number} position */
  #move(position) {
    this.#offset = Math.max(0, position - (position % this.#limit));
    redraw();
  }

  /** @param {Props} props For each button. */
  controls(props = {}) {
    const total = this.#page.value?.total ?? 0;
    if (total <= this.#limit) return null;
    const end = Math.min(total, this.#offset + this.#limit);
    /** @param {string} name @param {string} label @param {number} to @param {boolean} enabled */
    const turn = (name, label, to, enabled) =>
      h(
        "button.quiet.square",
        {
          ...props,
          "aria-label": label,
          title: label,
          "aria-disabled": !enabled,
          onclick: () => enabled && this.#move(to),
        },
        icon(name),
      );
    return h(
      "div.pager",
      {},
      turn("left", "Previous page", this.#offset - 1, this.#offset > 0),
      turn("right", "Next page", end, end < total),
      h("span.muted", {}, `${count(this.#offset + 1)} to ${count(end)} of ${count(total)}`),
    );
  }

  /** The list in a step's details. @param {Scene} scene @param {Box} box @param {NonNullable<Box["repeats"]>} repeats */
  view(scene, box, { total, statuses }) {
    /** @param {string} status @param {number} n */
    const filter = (status, n) => {
      const onclick = () => {
        this.#status = status;
        this.#move(0);
      };
      return h(
        "button",
        { key: status, "aria-pressed": status === this.#status, onclick },
        capital(status || "all"),
        " ",
        h("span.count", {}, count(n)),
      );
    };
    const present = [...new Set([...Object.keys(statuses), this.#status])].filter(
      (status) => status && (statuses[status] || status === this.#status),
    );
    const rows = this.read(scene, box).map((repeat, at) =>
      h(
        "button.repeat",
        {
          ...stop(at === 0),
          key: repeat.name,
          "aria-disabled": repeat.node === null,
          onclick: () => repeat.node === null || scene.page.select(repeat, true),
        },
        mark(repeat.status),
        h("span.name", {}, repeat.name),
        h("span.muted.clip", {}, repeat.error?.message.slice(0, 200)),
        h("span.aside", {}, took(repeat, scene.now)),
      ),
    );
    /** @param {{target: HTMLInputElement}} event */
    const onchange = ({ target }) => {
      this.#status = "";
      if (target.reportValidity()) this.#move(target.valueAsNumber || 0);
    };
    const jump = h("input", {
      type: "number",
      min: 0,
      max: total - 1,
      placeholder: "Go to…",
      "aria-label": "Go to number",
      onchange,
    });
    return [
      h(
        "div.tabs",
        { role: "group", "aria-label": "Status" },
        filter("", total),
        present.map((status) => filter(status, statuses[status] ?? 0)),
      ),
      rows.length > 0 && h("div.repeats", stops, rows),
      total > this.#limit && h("div.paging", {}, this.controls(), jump),
    ];
  }
}

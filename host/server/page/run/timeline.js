// A run as bars along a time axis.

import { h, redraw } from "../lib/dom.js";
import { duration, took } from "../lib/format.js";
import { icon, mark } from "../lib/icons.js";
import { stop, stops } from "../lib/keys.js";
import { axis, span } from "./axis.js";
import { identity, progress } from "./boxes.js";
import { RepeatPager } from "./repeats.js";

/** @import { View } from "../lib/dom.js" */
/** @import { Box } from "../lib/types.js" */
/** @import { Scene } from "./page.js" */

/** @param {number} fraction */
const percent = (fraction) => `${(fraction * 100).toFixed(2)}%`;

export class Timeline {
  /** The steps whose items or rounds are listed. @type {Map<string, RepeatPager>} */
  #open = new Map();

  /** @param {Scene} scene */
  view(scene) {
    const { page, graph, boxes, selected, now } = scene;
    const { place, elapsed, folds } = axis(boxes, now);
    const tops = graph.root.role === "run" ? graph.root.steps : [graph.root];
    const entry = boxes.find((box) => box === selected) ?? tops[0];

    /** @param {Box} box @param {number} depth @returns {View[]} */
    const rows = (box, depth) => {
      const key = identity(box);
      const pager = box.repeats ? this.#open.get(key) : undefined;
      const repeats = pager?.read(scene, box) ?? [];
      const time = span(box, now);
      const style = time && { left: percent(place(time.from)), width: percent(place(time.to) - place(time.from)) };
      const pressed = selected !== undefined && identity(selected) === key;
      const row = h(
        "div.row",
        { key, style: { "--depth": depth }, "data-status": box.status },
        h(
          "button.lane",
          {
            ...stop(box === entry),
            "data-path": box.path,
            "aria-pressed": pressed,
            onclick: () => page.select(pressed ? null : box),
          },
          h(
            "span.label",
            {},
            mark(box.status),
            h("span.clip", { title: box.name }, box.name),
            box.repeats && h("span.aside", {}, progress(box.repeats)),
          ),
          h("span.track", {}, style && h("span.span", { style, class: box.steps.length > 0 && "thin" })),
          h("span.aside", {}, took(box, now)),
        ),
        box.repeats && this.#toggle(key, `${box.repeats.of} of ${box.path}`),
      );
      const inner = [...box.steps, ...repeats, ...box.handlers].flatMap((child) => rows(child, depth + 1));
      const pages = pager?.controls(stop(false));
      return pages
        ? [row, ...inner, h("div.row.more", { key, style: { "--depth": depth + 1 } }, pages)]
        : [row, ...inner];
    };

    const ticks = [0, 0.25, 0.5, 0.75, 1].map((at) =>
      h("span.tick", { style: { left: percent(at) } }, h("span", {}, duration(elapsed(at)))),
    );
    const bands = folds.map(({ from, to, left, right }) =>
      h(
        "span.fold",
        { style: { left: percent(left), width: percent(right - left) } },
        h("span.clip", {}, `${duration(to - from)} idle`),
      ),
    );
    return h(
      "div.timeline",
      { ...stops, role: "group", "aria-label": "Timeline. The arrow keys move between steps.", tabindex: -1 },
      h("div.axis", { "aria-hidden": true }, h("div.scale", {}, ticks)),
      h(
        "div.rows",
        {},
        h("div.scale", { "aria-hidden": true }, bands),
        tops.flatMap((box) => rows(box, 0)),
      ),
    );
  }

  /** @param {string} key @param {string} what */
  #toggle(key, what) {
    const open = this.#open.has(key);
    const onclick = () => {
      if (!this.#open.delete(key)) this.#open.set(key, new RepeatPager(25));
      redraw();
    };
    const props = { ...stop(false), "aria-label": `List the ${what}`, "aria-expanded": open, onclick };
    return h("button.toggle.quiet", props, icon(open ? "down" : "right"));
  }
}

// Moves through a run's history, a record at a time.

import { h } from "../lib/dom.js";
import { clock, count, date, waiting } from "../lib/format.js";
import { iconButton } from "../lib/icons.js";
import { adjust } from "../lib/route.js";
import { isOver } from "./boxes.js";

/** @import { Notice } from "../lib/types.js" */
/** @import { Scene } from "./page.js" */

/** @param {Notice} notice */
function happened(notice) {
  switch (notice.event) {
    case "started":
      return notice.attempt > 1 ? `began attempt ${notice.attempt}` : "started";
    case "waiting":
      return waiting(notice);
    case "faltered":
      return `failed attempt ${notice.attempt}: ${notice.error.kind}`;
    case "items":
      return `has done ${count(notice.finished)} of ${count(notice.total)} items`;
    case "round":
      return `began round ${notice.round}`;
    case "ended":
      return ["succeeded", "failed"].includes(notice.status) ? notice.status : `was ${notice.status}`;
    case "steered":
      return notice.message;
  }
}

/** @param {Notice} notice */
const sentence = (notice) => `${notice.step || (notice.event === "steered" ? "Run:" : "The run")} ${happened(notice)}`;

/** @param {Scene} scene */
export function slider({ graph, seq }) {
  const last = graph.last_seq;
  const at = seq ? Number(seq) : last;
  /** @param {number} to */
  const move = (to) => adjust({ seq: to < last ? to : null });
  const caption = graph.events.length > 0 ? sentence(graph.events[0]) : "The run was created";
  const range = h("input", {
    type: "range",
    "aria-label": "History",
    "aria-valuetext": `${at} of ${last}: ${caption}`,
    min: 1,
    max: last,
    value: at,
    style: { "--filled": `${last > 1 ? ((at - 1) / (last - 1)) * 100 : 100}%` },
    oninput: (/** @type {{target: HTMLInputElement}} */ { target }) => move(target.valueAsNumber),
  });
  const live = !seq && !isOver(graph.status);
  return h(
    "div.slider",
    { "data-seq": graph.seq },
    iconButton("left", "Earlier", () => move(at - 1), at > 1),
    iconButton("right", "Later", () => move(at + 1), at < last),
    range,
    h(
      "button.latest",
      { class: seq ? "primary" : live && "live", "aria-disabled": !seq, onclick: () => move(last) },
      live ? "Live" : "Latest",
    ),
    h(
      "p.caption",
      {},
      h("time", { datetime: graph.at, title: date(graph.at) }, clock(graph.at)),
      h("span.clip", {}, caption),
      h("span.position", {}, `${count(at)} / ${count(last)}`),
    ),
  );
}

// A JSON value, coloured. Only the start of a long one is drawn; the whole can be copied or saved.

import { reason, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";

/** @import { View } from "../lib/dom.js" */

const MOST = { characters: 20_000, lines: 300 };
const TOKEN = /("(?:[^"\\]|\\.)*(?:"|\\?$))|(-?\d[\d.eE+-]*|true|false|null)/g;

/** A value may have 16 MiB, and is drawn twice a second. @type {WeakMap<object, View>} */
const known = new WeakMap();

/** @param {unknown} value @returns {View} */
export function json(value) {
  if (typeof value !== "object" || value === null) return build(value);
  const view = known.get(value) ?? build(value);
  known.set(value, view);
  return view;
}

/** @param {unknown} value */
function build(value) {
  const whole = () => JSON.stringify(value ?? null, null, 2);
  const text = typeof value === "string" ? JSON.stringify(value.slice(0, MOST.characters)) : whole();
  const start = text.slice(0, MOST.characters).split("\n", MOST.lines).join("\n");
  /** @type {(View | string)[]} */
  const parts = [];
  let end = 0;
  for (const { 0: token, 1: string, index } of start.matchAll(TOKEN)) {
    parts.push(start.slice(end, index));
    end = index + token.length;
    parts.push(h("span", { class: string ? (start[end] === ":" ? "key" : "string") : "literal" }, token));
  }
  const cut = start.length < text.length;
  return h(
    "div.value",
    {},
    h("pre", {}, parts, start.slice(end), cut && " …"),
    // Browsers give the clipboard only to HTTPS and to this machine.
    navigator.clipboard && h("button.copy", { onclick: () => copy(whole()) }, "Copy"),
    cut &&
      h("p.hint", {}, "This is only the start. ", h("button.link", { onclick: () => save(whole()) }, "Save all of it")),
  );
}

/** @param {string} text */
function copy(text) {
  navigator.clipboard.writeText(text).then(
    () => toast("Copied."),
    (error) => toast(reason(error)),
  );
}

/** @param {string} text */
function save(text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  Object.assign(document.createElement("a"), { href, download: "value.json" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Forms in a modal dialog, and the note that says how one went.

import { h, redraw, render } from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */

/**
 * The dialog stays open, with the reason, if `submit` throws.
 * @param {object} form
 * @param {string} form.title
 * @param {string} form.verb The label of its button.
 * @param {boolean} [form.danger]
 * @param {(refresh: () => void) => Child} form.body
 * @param {(data: FormData) => Promise<void>} form.submit
 */
export function ask({ title, verb, danger, body, submit }) {
  if (document.querySelector("dialog[open]")) return;
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", title);
  dialog.onclose = () => dialog.remove();
  let [busy, problem] = [false, ""];

  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    const data = new FormData(/** @type {HTMLFormElement} */ (event.target));
    [busy, problem] = [true, ""];
    draw();
    try {
      await submit(data);
      dialog.close();
    } catch (error) {
      problem = reason(error);
    }
    busy = false;
    draw();
    redraw();
  }

  /** In a text area, Enter alone makes a new line. @param {KeyboardEvent} event */
  function onkeydown(event) {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    dialog.querySelector("form")?.requestSubmit();
  }

  function refresh() {
    problem = "";
    draw();
  }

  function draw() {
    const buttons = [
      h("button", { type: "button", onclick: () => dialog.close() }, "Close"),
      h("button", { class: danger ? "danger" : "primary", "aria-disabled": busy }, verb),
    ];
    const alert = problem && h("p.problem", { role: "alert" }, problem);
    const fields = h("div.fields", {}, body(refresh));
    render(dialog, h("form", { onsubmit, onkeydown }, h("h2", {}, title), fields, alert, h("footer", {}, buttons)));
  }

  draw();
  dialog.showModal();
}

/** @param {Child} label @param {import("./dom.js").View} control @param {string | null} [hint] */
export function field(label, { spec, props, children }, hint) {
  // The hint describes the control, and is no part of its name.
  const control = h(spec, { ...props, "aria-description": hint || null }, ...children);
  return h("div.field", {}, h("label.field", {}, h("span.label", {}, label), control), hint && h("p.hint", {}, hint));
}

/** @param {string} name @param {string} label */
export const checkbox = (name, label) => h("label.check", {}, h("input", { type: "checkbox", name }), label);

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));

let fading = 0;

/** @param {string} message */
export function toast(message) {
  const element = /** @type {HTMLElement} */ (document.getElementById("toast"));
  render(element, h("p", {}, message));
  clearTimeout(fading);
  fading = window.setTimeout(() => render(element), Math.min(15_000, 3000 + 50 * message.length));
}

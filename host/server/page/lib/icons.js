// Icons, and statuses. Each status has a shape as well as a colour.

import { h } from "./dom.js";
import { capital } from "./format.js";

const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 1 0 0-12.5";
/** @type {Record<string, string | undefined>} */
const PATHS = {
  succeeded: `${RING}M5.3 8.2l1.9 1.9l3.5-4`,
  failed: `${RING}M5.9 5.9l4.2 4.2M10.1 5.9l-4.2 4.2`,
  running: "M8 1.75a6.25 6.25 0 1 1-6.25 6.25",
  waiting: `${RING}M8 4.8V8l2.2 1.4`,
  suspended: `${RING}M8 4.8V8l2.2 1.4`,
  interrupted: `${RING}M8 5v3.4M8 10.9v.1`,
  queued: `${RING}M5.2 8h.1M8 8h.1M10.7 8h.1`,
  canceled: `${RING}M3.7 12.3l8.6-8.6`,
  blocked: `${RING}M5.3 8h5.4`,
  skipped: `${RING}M7 5.5L9.5 8L7 10.5`,
  plus: "M8 3.5v9M3.5 8h9",
  minus: "M3.5 8h9",
  close: "M4 4l8 8M12 4l-8 8",
  left: "M10 3.5L5.5 8l4.5 4.5",
  right: "M6 3.5L10.5 8L6 12.5",
  down: "M3.5 6L8 10.5L12.5 6",
  fit: "M2.5 6V2.5H6M10 2.5h3.5V6M13.5 10v3.5H10M6 13.5H2.5V10",
};

/** Decoration: whatever holds it has to say what it means. @param {string} name */
export const icon = (name) =>
  h(
    "svg.icon",
    { viewBox: "0 0 16 16", "aria-hidden": true, "data-icon": name },
    h("path", { d: PATHS[name] ?? RING }),
  );

/** @param {string} status */
export const mark = (status) =>
  h("span.mark", { "data-status": status, role: "img", "aria-label": status, title: capital(status) }, icon(status));

/** @param {string} status */
export const badge = (status) => h("span.badge", { "data-status": status }, icon(status), capital(status));

/** @param {string} name @param {string} label @param {() => void} action @param {boolean} enabled */
export const iconButton = (name, label, action, enabled = true) =>
  // Not `disabled`, which would drop the focus of someone who steps to the end of something.
  h(
    "button.quiet.square",
    { type: "button", title: label, "aria-label": label, "aria-disabled": !enabled, onclick: enabled ? action : null },
    icon(name),
  );

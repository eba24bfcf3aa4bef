// Numbers, times and waits in words.

/** @param {number} n */
export const count = (n) => n.toLocaleString("en");

/** @param {number} n @param {string} noun */
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {number} ms */
export function duration(ms) {
  if (ms < 999.5) return `${Math.max(0, Math.round(ms))} ms`;
  if (ms < 59_950) return `${(ms / 1000).toFixed(1)} s`;
  const seconds = Math.round(ms / 1000);
  const [minutes, hours, days] = [60, 3600, 86_400].map((unit) => Math.floor(seconds / unit));
  if (hours === 0) return `${minutes}m ${seconds % 60}s`;
  return days === 0 ? `${hours}h ${minutes % 60}m` : `${days}d ${hours % 24}h`;
}

/** How long something took, or has taken by `now`. @param {{began: string | null, ended: string | null}} span @param {number} now */
export const took = ({ began, ended }, now) =>
  began ? duration((ended ? Date.parse(ended) : now) - Date.parse(began)) : "";

/** In the units that a manifest uses. @param {number} amount */
export function fuel(amount) {
  if (amount < 1000) return String(amount);
  const power = Math.min(4, Math.floor(Math.log10(amount) / 3));
  return `${Number((amount / 1000 ** power).toPrecision(3))}${" kMGT"[power]}`;
}

const TIME = /** @type {const} */ ({ hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" });
const clockFormat = new Intl.DateTimeFormat(undefined, { ...TIME, fractionalSecondDigits: 3 });
const dateFormat = new Intl.DateTimeFormat(undefined, { ...TIME, year: "numeric", month: "short", day: "numeric" });

/** @param {string} time */
export const clock = (time) => clockFormat.format(new Date(time));

/** @param {string} time */
export const date = (time) => dateFormat.format(new Date(time));

/** @param {string} time */
export function relative(time) {
  const ms = Date.parse(time) - Date.now();
  const seconds = Math.abs(ms) / 1000;
  if (seconds < 5) return ms > 0 ? "in a moment" : "just now";
  /** @type {[number, string][]} */
  const units = [
    [86_400, "day"],
    [3600, "hour"],
    [60, "minute"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? [1, "second"];
  const amount = plural(Math.floor(seconds / size), unit);
  return ms > 0 ? `in ${amount}` : `${amount} ago`;
}

/** What follows the name of a step that waits. @param {import("./types.js").Wait} wait */
export function waiting(wait) {
  if (wait.for === "signal") return `waits for the signal “${wait.signal}”`;
  if (wait.for === "time") return wait.until ? `waits until ${date(wait.until)}` : "waits for a timer";
  if (wait.for === "unpause") return wait.reason ? `is paused: ${wait.reason}` : "is paused";
  return "waits for a condition";
}

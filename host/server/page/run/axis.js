// The time axis of a timeline. A wait of an hour would leave no room for steps of a second, so it is folded.

/** @import { Box } from "../lib/types.js" */
/** Places are fractions of the axis. @typedef {{from: number, to: number, left: number, right: number, folded: boolean}} Stretch */

const SHORTEST_FOLD_MS = 1000;
const FOLDED_SHARE = 0.12;

/** When a box began and ended. @param {Box} box @param {number} now */
export function span(box, now) {
  if (!box.began) return null;
  const from = Date.parse(box.began);
  return { from, to: Math.max(from, box.ended ? Date.parse(box.ended) : now) };
}

/** @param {Box} box */
const works = (box) =>
  box.role !== "run" &&
  box.steps.length === 0 &&
  !box.waiting &&
  !box.about.some((line) => /^(wait|sleep|pause)([ :]|$)/.test(line));

/** @param {Box[]} boxes @param {number} now */
export function axis(boxes, now) {
  const spans = boxes.flatMap((box) => {
    const found = span(box, now);
    return found ? [{ ...found, works: works(box) }] : [];
  });
  const instants = [...new Set(spans.flatMap(({ from, to }) => [from, to]))].sort((a, b) => a - b);
  if (instants.length < 2) instants.push(instants[0] ?? now, (instants[0] ?? now) + 1);
  const gaps = instants.slice(1).map((to, at) => {
    const from = instants[at];
    const idle =
      to - from > SHORTEST_FOLD_MS && !spans.some((other) => other.works && other.from < to && other.to > from);
    return { from, to, idle };
  });
  const busy = gaps.reduce((sum, { from, to, idle }) => sum + (idle ? 0 : to - from), 0);
  const parts = gaps.map(({ from, to, idle }) => {
    const folded = idle && busy > 0 && to - from > busy;
    return { from, to, folded, weight: folded ? busy * FOLDED_SHARE : to - from };
  });
  const whole = parts.reduce((sum, { weight }) => sum + weight, 0);
  let edge = 0;
  /** @type {Stretch[]} */
  const stretches = parts.map(({ weight, ...part }) => ({ ...part, left: edge, right: (edge += weight / whole) }));
  const last = stretches[stretches.length - 1];

  return {
    folds: stretches.filter(({ folded }) => folded),
    /** @param {number} time */
    place(time) {
      const { from, to, left, right } = stretches.find(({ to }) => time <= to) ?? last;
      return Math.min(1, Math.max(0, left + ((time - from) / (to - from || 1)) * (right - left)));
    },
    /** The time since the start. @param {number} place */
    elapsed(place) {
      const { from, to, left, right } = stretches.find(({ right }) => place <= right) ?? last;
      return from - instants[0] + ((place - left) / (right - left || 1)) * (to - from);
    },
  };
}

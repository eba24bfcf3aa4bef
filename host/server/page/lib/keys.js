// A graph or a long list is one stop for Tab, and the arrow keys move inside it.

/** The nearest of `all` above (-1) or below (1) an element. @param {HTMLElement} from @param {HTMLElement[]} all @param {number} way */
function nearest(from, all, way) {
  const here = from.getBoundingClientRect();
  let [best, least] = [from, Infinity];
  for (const other of all) {
    const there = other.getBoundingClientRect();
    const ahead = (there.top - here.top) * way;
    const distance = ahead + Math.max(0, there.left - here.right, here.left - there.right);
    if (ahead > here.height / 2 && distance < least) [best, least] = [other, distance];
  }
  return best;
}

/**
 * For the `keydown` of an element whose stops have `data-stop`. Up and Down go by position; Left and Right go by order,
 * and so reach every stop.
 * @param {KeyboardEvent} event
 */
function arrows(event) {
  const within = /** @type {HTMLElement} */ (event.currentTarget);
  const stops = /** @type {HTMLElement[]} */ ([...within.querySelectorAll("[data-stop]")]);
  const at = stops.findIndex((stop) => stop === event.target);
  if (at < 0 || event.altKey || event.ctrlKey || event.metaKey) return;
  /** @type {Record<string, (() => HTMLElement | undefined) | undefined>} */
  const moves = {
    ArrowUp: () => nearest(stops[at], stops, -1),
    ArrowDown: () => nearest(stops[at], stops, 1),
    ArrowLeft: () => stops[at - 1],
    ArrowRight: () => stops[at + 1],
    Home: () => stops[0],
    End: () => stops.at(-1),
  };
  const move = moves[event.key];
  if (!move) return;
  event.preventDefault();
  move()?.focus();
}

/** Tab goes from any stop to what is outside, and comes back to the entry. @param {FocusEvent} event */
function onfocus(event) {
  const stop = /** @type {HTMLElement} */ (event.target);
  const entry = stop.closest("[data-stops]")?.querySelector("[data-stop=entry]");
  if (!(entry instanceof HTMLElement) || entry === stop) return;
  entry.tabIndex = -1;
  stop.addEventListener("blur", () => (entry.tabIndex = entry.dataset.stop === "entry" ? 0 : -1), { once: true });
}

/** The props of the element that holds the stops. */
export const stops = { "data-stops": true, onkeydown: arrows };

/** The props of a stop. @param {boolean} entry It is the one that Tab comes to. */
export const stop = (entry) => ({ "data-stop": entry ? "entry" : "", tabindex: entry ? 0 : -1, onfocus });

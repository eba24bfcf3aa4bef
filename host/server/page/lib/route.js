// What is on show is in the address's fragment, so that it can be bookmarked and Back works.

import { setToken, url } from "./api.js";
import { redraw } from "./dom.js";

/** @typedef {import("./api.js").Query} Query */

/** @type {{run: string | null, query: Record<string, string | undefined>}} */
export const route = { run: null, query: {} };
let pending = 0;

/** @param {string | null} run Null for the list of runs. @param {Query} query */
export const link = (run, query = {}) => `#${url(run === null ? [] : ["runs", run], query)}`;

/** A link to this page with other parameters. @param {Query} changes */
export const linkHere = (changes) => link(route.run, { ...route.query, ...changes });

/** @param {string} fragment */
function take(fragment) {
  const [, run, search] = /^#\/(?:runs\/([^?]+))?(?:\?(.*))?$/.exec(fragment) ?? [];
  route.run = run ? unescaped(run) : null;
  route.query = Object.fromEntries(new URLSearchParams(search));
  redraw();
}

/** @param {string} text */
function unescaped(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Changes parameters without adding to the history. @param {Query} changes */
export function adjust(changes) {
  const fragment = linkHere(changes);
  take(fragment);
  clearTimeout(pending);
  const write = () => history.replaceState(null, "", fragment);
  // Browsers refuse to replace the address as often as a slider moves.
  if ("seq" in changes) pending = window.setTimeout(write, 300);
  else write();
}

/** Follows the address, and takes the token out of the link that the server prints. */
export function followAddress() {
  const read = () => {
    clearTimeout(pending);
    if (location.hash.startsWith("#token=")) {
      setToken(unescaped(location.hash.slice("#token=".length)));
      history.replaceState(null, "", linkHere({}));
    }
    take(location.hash);
  };
  // Unlike hashchange, this also comes for a link to the address that is already there.
  addEventListener("popstate", read);
  read();
}

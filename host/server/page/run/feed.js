// Tells when a run has moved. What the events say is left unread: the graph is fetched again instead.

import { request, url } from "../lib/api.js";
import { redraw } from "../lib/dom.js";
import { RETRY_MS } from "../lib/resource.js";

const THROTTLE_MS = 200;

export class Feed {
  /** Goes up after events have come. */
  cues = 0;
  /** @type {AbortController | undefined} */
  #open;
  #closedAt = 0;
  #throttled = false;

  /** Listens, unless it already does. @param {string} run @param {number} after */
  follow(run, after) {
    if (this.#open || Date.now() - this.#closedAt < RETRY_MS) return;
    const open = (this.#open = new AbortController());
    // A browser has only six connections to a server, for all its tabs.
    document.addEventListener("visibilitychange", () => open.abort(), { signal: open.signal });
    this.#listen(url(["runs", run, "events"], { after }), open.signal)
      .catch(() => {}) // The next call of `follow` connects again.
      .finally(() => {
        open.abort();
        [this.#open, this.#closedAt] = [undefined, Date.now()];
      });
  }

  close() {
    this.#open?.abort();
  }

  /** Something has changed, or will in a moment. */
  cue() {
    if (this.#throttled) return;
    this.#throttled = true;
    setTimeout(() => {
      this.#throttled = false;
      this.cues += 1;
      redraw();
    }, THROTTLE_MS);
  }

  /** Connects at once the next time, as when a run that had ended is opened again. */
  hurry() {
    this.#closedAt = 0;
    this.cues += 1;
    this.cue();
  }

  /** @param {string} path @param {AbortSignal} signal */
  async #listen(path, signal) {
    const reader = (await request(path, { signal })).body?.getReader();
    while (reader && !(await reader.read()).done) this.cue();
  }
}

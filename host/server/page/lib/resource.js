// Something that a view reads from the server.

import { Problem, request } from "./api.js";
import { redraw } from "./dom.js";
import { parse } from "./json.js";

export const RETRY_MS = 2000;

/** A stamp that changes every so many seconds. @param {number} seconds */
export const every = (seconds) => Math.floor(Date.now() / 1000 / seconds);

/**
 * A view says what it wants each time it is drawn. One request is under way at most, and the next is for whatever is
 * wanted by then, so a dragged slider or a busy run cannot pile requests up.
 * @template T
 */
export class Resource {
  /** @type {T | undefined} */
  value;
  /** @type {Problem | undefined} */
  error;
  #subject = "";
  #asked = "";
  #text = "";
  #busy = false;
  #failedAt = 0;

  /**
   * @param {string} path
   * @param {unknown} stamp It is read again when this changes.
   * @param {string} subject While this stays the same, the old value stands in for the one on its way.
   */
  read(path, stamp, subject = path) {
    if (subject !== this.#subject) {
      [this.#subject, this.#asked, this.#text] = [subject, "", ""];
      this.value = this.error = undefined;
    }
    const wanted = `${stamp} ${path}`;
    const again =
      this.error && (this.error.status === 0 || this.error.status >= 500) && Date.now() - this.#failedAt > RETRY_MS;
    if (!this.#busy && (wanted !== this.#asked || again)) {
      this.#asked = wanted;
      void this.#load(path, subject);
    }
    return this.value;
  }

  /** @param {string} path @param {string} subject */
  async #load(path, subject) {
    this.#busy = true;
    try {
      const text = await (await request(path)).text();
      if (subject !== this.#subject) return;
      if (text !== this.#text) this.value = parse(text);
      [this.#text, this.error] = [text, undefined];
    } catch (error) {
      if (subject !== this.#subject) return;
      this.error = error instanceof Problem ? error : new Problem(0, "The server's reply broke off.");
      this.#failedAt = Date.now();
    } finally {
      this.#busy = false;
      redraw();
    }
  }
}

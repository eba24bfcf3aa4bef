// Calls to the server, and the token that they carry.

import { redraw } from "./dom.js";
import { parse } from "./json.js";

const KEY = "wfhost-token";

export const connection = {
  token: sessionStorage.getItem(KEY),
  /** The server turned the last token down. */
  refused: false,
  /** The last call did not reach the server. */
  lost: false,
};

/** @param {string | null} token */
export function setToken(token) {
  // Anything else cannot go in a header, so it cannot be the token.
  connection.token = token !== null && /^[ -~]+$/.test(token) ? token : null;
  connection.refused = connection.token === null;
  if (connection.token === null) sessionStorage.removeItem(KEY);
  else sessionStorage.setItem(KEY, connection.token);
  redraw();
}

export class Problem extends Error {
  /** @param {number} status 0 if the server was not reached. @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @typedef {Record<string, string | number | null | undefined>} Query */

/** Joins and escapes a path, and adds the parameters that are set. @param {(string | number)[]} parts @param {Query} query */
export function url(parts, query = {}) {
  const set = Object.entries(query).filter(([, value]) => value !== null && value !== undefined && value !== "");
  const search = set.map(([name, value]) => `${name}=${encodeURIComponent(String(value))}`).join("&");
  return `/${parts.map(encodeURIComponent).join("/")}${search && `?${search}`}`;
}

/** @param {string} path @param {{method?: string, body?: string, signal?: AbortSignal}} options */
export async function request(path, options = {}) {
  const { token } = connection;
  const headers = new Headers({ authorization: `Bearer ${token}` });
  if (options.body !== undefined) headers.set("content-type", "application/json");
  const response = await fetch(`/api/v1${path}`, { ...options, headers, cache: "no-store" }).catch(() => null);
  if (!options.signal?.aborted && connection.lost !== !response) {
    connection.lost = !response;
    redraw();
  }
  if (!response) throw new Problem(0, "The server cannot be reached.");
  if (response.ok) return response;
  if (response.status === 401 && token === connection.token) setToken(null);
  const problem = await response.json().catch(() => null);
  throw new Problem(response.status, problem?.detail ?? `The server answered ${response.status}.`);
}

/** @param {"GET" | "POST" | "DELETE"} method @param {string} path @param {unknown} [body] @returns {Promise<any>} */
export async function call(method, path, body) {
  const text = await (await request(path, { method, body: JSON.stringify(body) })).text();
  return text ? parse(text) : null;
}

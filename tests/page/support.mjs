// A real server and a real browser for each test, and ways to use the page as a person does.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { after, test } from "node:test";
import { chromium } from "playwright-core";

/** @import { Locator, Page } from "playwright-core" */

export const TOKEN = "the-token-of-the-page-tests";
const FLAGS = ["background-networking", "component-update", "sync", "quic"].map((feature) => `--disable-${feature}`);
const here = import.meta.dirname;

export class Server {
  folder = mkdtempSync(join(tmpdir(), "wfhost-page-"));
  origin = "";
  /** @type {import("node:child_process").ChildProcess | undefined} */
  #process;

  constructor() {
    cpSync(join(here, "workflows"), this.folder, { recursive: true });
    cpSync(join(here, "../guests/trial.wasm"), join(this.folder, "trial.wasm"));
  }

  /** Listens where it did before, if it did. */
  async start() {
    assert.ok(process.env.WFHOST, "set WFHOST to the wfhost binary to test");
    const address = this.origin ? new URL(this.origin).host : "127.0.0.1:0";
    const child = spawn(resolve(process.env.WFHOST), ["serve", this.folder, "--listen", address], {
      env: { ...process.env, WFHOST_TOKEN: TOKEN, WFHOST_STORE: join(this.folder, "runs.db") },
      stdio: ["ignore", "ignore", "pipe"],
    });
    this.#process = child;
    this.origin = await new Promise((found, failed) => {
      let said = "";
      child.on("error", failed).on("close", () => failed(new Error(`the server ended:\n${said}`)));
      createInterface(child.stderr).on("line", (line) => {
        said += `${line}\n`;
        if (line.includes('"message":"listening"')) found(new URL(JSON.parse(line).url).origin);
      });
    });
  }

  async kill() {
    if (this.#process?.kill("SIGKILL")) await once(this.#process, "exit");
  }

  /** @param {string} path @param {unknown} body */
  async post(path, body) {
    const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
    const response = await fetch(`${this.origin}/api/v1${path}`, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
    });
    const reply = await response.text();
    assert.ok(response.ok, reply);
  }
}

/** @type {Promise<import("playwright-core").Browser> | undefined} */
let launched;
after(async () => (await launched)?.close());

export function browser() {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  return (launched ??= chromium.launch({ executablePath, args: [...FLAGS, "--no-first-run"] }));
}

/** With WFHOST_PAGE=host/server/page, the page comes from there and not from the binary. @param {Page} page */
export async function useFilesOnDisk(page) {
  const folder = process.env.WFHOST_PAGE;
  if (!folder) return;
  await page.route(/^http:\/\/[^/]+\/(page\/.*)?$/, async (route) => {
    const { origin, pathname } = new URL(route.request().url());
    const policy = (await fetch(origin)).headers.get("content-security-policy") ?? "";
    const path = join(folder, pathname.slice("/page/".length) || "index.html");
    await route.fulfill({ path, headers: { "content-security-policy": policy } });
  });
}

/**
 * Every test also fails on a request to another origin, an exception, an alert, or an error in the console.
 * @param {string} name
 * @param {(page: Page, server: Server, allow: (error: RegExp) => void) => Promise<void>} body Starts at the list of runs.
 */
export function pageTest(name, body) {
  test(name, { timeout: 600_000 }, async (t) => {
    const server = new Server();
    t.after(async () => {
      await server.kill();
      rmSync(server.folder, { recursive: true });
    });
    await server.start();
    const page = await (await browser()).newPage({ viewport: { width: 1280, height: 800 } });
    // A debug build on a busy machine takes this long over 10,000 items.
    page.setDefaultTimeout(180_000);
    /** @type {string[]} */
    const faults = [];
    /** @type {RegExp[]} */
    const allowed = [];
    page.on("request", (request) => request.url().startsWith(`${server.origin}/`) || faults.push(request.url()));
    page.on(
      "console",
      (message) => message.type() === "error" && faults.push(`${message.text()} ${message.location().url}`),
    );
    page.on("pageerror", (error) => faults.push(String(error.stack)));
    page.on("dialog", (dialog) => faults.push(`a dialog says ${dialog.message()}`));
    try {
      await useFilesOnDisk(page);
      await page.goto(`${server.origin}/#token=${TOKEN}`);
      await page.getByRole("heading", { name: "Runs", exact: true }).waitFor();
      await body(page, server, (error) => allowed.push(error));
    } catch (error) {
      t.diagnostic(`${faults.join("\n")}\nthe page shows: ${await page.locator("body").ariaSnapshot()}`);
      throw error;
    } finally {
      await page.close();
    }
    assert.deepEqual(
      faults.filter((fault) => !allowed.some((error) => error.test(fault))),
      [],
    );
  });
}

/** Starts a run over the API, and opens it. @param {Page} page @param {Server} server @param {string} workflow */
export async function open(page, server, workflow, inputs = {}) {
  await server.post("/runs", { workflow, inputs, id: workflow });
  await page.goto(`${server.origin}/#/runs/${workflow}`);
}

/** Waits until an element holds some text. @param {Locator} element @param {string | RegExp} text */
export const shows = (element, text) => element.filter({ hasText: text }).first().waitFor();

/** @param {Page | Locator} within @param {string} name */
export const button = (within, name) => within.getByRole("button", { name, exact: true });

/** A step in the graph or the timeline. @param {Page} page @param {string} path */
export const step = (page, path) => page.locator(`.stage [data-path="${path}"]`).first();

/** @param {Page} page @param {string} path @param {string} status */
export const stepIs = (page, path, status) => step(page, path).getByRole("img", { name: status }).waitFor();

/** @param {Page} page @param {string} status */
export const runIs = (page, status) => shows(page.getByRole("status", { name: "Status of the run" }), status);

/** A part of the details. @param {Page} page @param {string} name */
export const section = (page, name) => page.getByRole("complementary").getByRole("region", { name, exact: true });

/** Submits the open dialog, and waits for it to close. @param {Page} page @param {string} verb */
export async function confirm(page, verb) {
  await button(page.getByRole("dialog"), verb).click();
  await page.getByRole("dialog").waitFor({ state: "detached" });
}

/** @param {Page} page @param {string} payload */
export async function answer(page, payload) {
  await button(page.locator(".banners"), "Answer").click();
  await page.getByLabel("Payload").fill(payload);
  await confirm(page, "Send");
}

/** Presses a key until an element has the focus. @param {Locator} target */
export async function reach(target, key = "Tab") {
  await target.waitFor();
  for (let presses = 0; !(await target.evaluate((element) => element === document.activeElement)); presses++) {
    assert.ok(presses < 60, `${key} does not lead to ${target}`);
    await target.page().keyboard.press(key);
  }
}

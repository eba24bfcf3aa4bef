// Starting, following and reading runs.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { answer, button, open, pageTest, reach, runIs, section, shows, step, stepIs } from "./support.mjs";

pageTest("a run is started, followed, answered and read by keyboard alone", async (page, _, allow) => {
  const { keyboard } = page;
  await reach(button(page, "Start a run"), "Shift+Tab");
  await keyboard.press("Enter");
  await reach(page.getByRole("dialog").getByLabel("Workflow"));
  await keyboard.type("release");
  await reach(page.getByLabel("version"));
  await keyboard.type("2.4.0");
  await keyboard.press("Enter");

  await stepIs(page, "approval", "waiting");
  await stepIs(page, "build.link", "succeeded");
  await stepIs(page, "ship", "pending");
  await reach(button(page, "Answer"));
  await keyboard.press("Enter");
  await reach(page.getByLabel("Payload"));
  allow(/409.*signals\/approve/);
  await keyboard.type("{}");
  await keyboard.press("Control+Enter");
  await page.getByRole("dialog").getByRole("alert").waitFor();
  await keyboard.press("Backspace");
  await keyboard.type('"by": "finance"}');
  await keyboard.press("Control+Enter");
  await shows(page.locator("#toast"), "thanks, finance");
  await stepIs(page, "approval", "succeeded");
  await runIs(page, "Failed");

  await reach(step(page, "fetch"));
  await reach(step(page, "ship"), "ArrowDown");
  await keyboard.press("Enter");
  await shows(section(page, "Error"), "the copy in us differs");
  await reach(button(section(page, "Error"), "ship[1].verify"));
  await keyboard.press("Enter");
  await stepIs(page, "ship[1].verify", "failed");
  await shows(section(page, "Input"), '"kind": "checksum"');
  await keyboard.press("Escape");
  await page.getByRole("heading", { name: "ship[1]", exact: true }).waitFor();
  assert.equal(await page.evaluate(() => document.activeElement?.getAttribute("data-path")), "ship[1].verify");
});

pageTest("the graph moves when something else moves the run, and keeps the focus", async (page, server) => {
  await open(page, server, "order");
  await stepIs(page, "address", "waiting");
  await step(page, "label").click();
  await shows(page.getByRole("complementary"), "has not come to this step");
  await server.post("/runs/order/signals/address", "the north gate");
  await stepIs(page, "confirm", "waiting");
  await shows(section(page, "Output"), "label for the north gate");
  assert.equal(await page.evaluate(() => document.activeElement?.getAttribute("data-path")), "label");
});

pageTest("a step shows its input, output, state changes, attempts, fuel and logs", async (page, server) => {
  await open(page, server, "release", { version: "2.4.0" });
  await step(page, "fetch").click();
  await shows(section(page, "Input"), '"failures": 2');
  await shows(section(page, "Output"), "3");
  await shows(section(page, "Attempts"), /attempt 1 failed.*attempt 2 failed.*#3/);
  await shows(page.locator(".figures"), /Attempts3Fuel[\d.]+[kM]/);
  await step(page, "notes").click();
  await shows(section(page, "State changes"), /notes.*"Notes for 2.4.0"/);
  await page.reload();
  await shows(section(page, "Logs"), "Notes for 2.4.0");
});

pageTest("the slider shows the run at earlier events", async (page, server) => {
  await open(page, server, "order");
  await answer(page, '"the north gate"');
  await stepIs(page, "confirm", "waiting");
  await step(page, "label").click();
  await shows(section(page, "Logs"), "label for");

  await page.getByRole("slider").press("Home");
  await stepIs(page, "label", "pending");
  await section(page, "Output").waitFor({ state: "detached" });
  await section(page, "Logs").waitFor({ state: "detached" });
  assert.equal(await button(page, "Cancel").count(), 0);
  const captions = [];
  for (let seq = 2; seq <= Number(await page.getByRole("slider").getAttribute("max")); seq++) {
    await page.keyboard.press("ArrowRight");
    await page.locator(`.slider[data-seq="${seq}"]`).waitFor();
    captions.push(await page.locator(".caption").innerText());
  }
  assert.match(captions.join(), /address waits for.*address succeeded.*label started.*label succeeded.*confirm waits/s);

  await button(page, "Earlier").click();
  await button(page, "Latest").click();
  await button(page, "Cancel").waitFor();
});

pageTest("the timeline puts steps in order, and lists items", async (page, server) => {
  await open(page, server, "release", { version: "2.4.0" });
  await answer(page, '{"by": "finance"}');
  await runIs(page, "Failed");
  await page.getByRole("link", { name: "Timeline" }).click();
  const bar = async (/** @type {string} */ path) =>
    (await step(page, path).locator(".span").boundingBox()) ?? assert.fail();
  const [compile, link] = [await bar("build.compile"), await bar("build.link")];
  assert.ok(compile.width > 3 && compile.x + compile.width <= link.x + 1);
  await button(page, "List the items of ship").click();
  await stepIs(page, "ship[1]", "failed");
  await step(page, "ship[2]").click();
  await shows(section(page, "Item"), '"asia"');
});

pageTest("phases, streams, jumps, catches and rounds are drawn, with no card on another", async (page, server) => {
  await open(page, server, "shapes");
  await stepIs(page, "hold", "waiting");
  assert.deepEqual(await page.locator("div.phase > span").allInnerTexts(), ["init", "main", "defer"]);
  for (const kind of ["stream", "back", "handler"]) assert.equal(await page.locator(`path.${kind}`).count(), 1, kind);
  const cards = await page
    .locator(".node")
    .evaluateAll((all) => all.map((card) => card.getBoundingClientRect().toJSON()));
  const touches = (/** @type {DOMRect} */ a) =>
    cards.some((b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom);
  assert.ok(!cards.some(touches));

  await step(page, "poll").click();
  await section(page, "Rounds").getByRole("button", { name: "round 1" }).click();
  await page.getByRole("link", { name: "Open its steps" }).click();
  await step(page, "poll.look").click();
  await shows(section(page, "Output"), "look 1");
  await page.getByRole("link", { name: "Whole run" }).click();
  await button(page, "Unpause").click();
  await runIs(page, "Succeeded");
});

pageTest("an each of 10,000 items needs few elements", async (page, server) => {
  await open(page, server, "many");
  await step(page, "work").click();
  const most = await page.evaluateHandle(() => {
    const most = { elements: 0 };
    const count = () => (most.elements = Math.max(most.elements, document.querySelectorAll("*").length));
    new MutationObserver(count).observe(document.body, { childList: true, subtree: true });
    return most;
  });
  await answer(page, "");
  await runIs(page, "Failed");
  await shows(step(page, "work"), /10,000 items.*1 failed/);

  const items = section(page, "Items");
  await items.getByLabel("Go to number").fill("9999");
  await page.keyboard.press("Enter");
  await shows(items, "[9999]");
  await button(items, "Failed 1").click();
  await items.getByRole("button", { name: "[7777]" }).click();
  await shows(section(page, "Item"), "7777");
  await shows(section(page, "Error"), "attempt 1 failed");

  await page.getByRole("link", { name: "Timeline" }).click();
  await button(page, "List the items of work").click();
  await button(page.locator(".timeline"), "Next page").click();
  await stepIs(page, "work[25]", "succeeded");
  await button(page, "All items").click();
  await page.getByRole("slider").click();
  await shows(step(page, "work"), /[\d,]+ \/ 10,000/);
  assert.ok((await most.jsonValue()).elements < 1000);
});

pageTest("long logs come a page at a time", async (page, server) => {
  await open(page, server, "chatty");
  await runIs(page, "Succeeded");
  const logs = section(page, "Logs");
  await shows(logs, "line 99.");
  await button(logs, "Later lines").click();
  await shows(logs, "line 149.");
  assert.equal(await logs.getByText("line 99.").count(), 0);
});

pageTest("the graph zooms, and is dragged", async (page, server) => {
  await open(page, server, "shapes");
  await stepIs(page, "hold", "waiting");
  const place = async () => (await step(page, "poll").boundingBox()) ?? assert.fail();
  const drawn = () => page.evaluate(() => new Promise(requestAnimationFrame));
  const small = await place();
  for (let n = 0; n < 4; n++) await button(page, "Zoom in").click().then(drawn);
  const large = await place();
  assert.ok(large.width > 2 * small.width);

  const canvas = (await page.locator(".canvas").boundingBox()) ?? assert.fail();
  await page.locator(".canvas").evaluate((element) => element.scrollTo(0, 0));
  const { y } = await place();
  await page.mouse.move(canvas.x + 8, canvas.y + 150);
  await page.mouse.down();
  await page.mouse.move(canvas.x + 8, canvas.y + 50);
  await page.mouse.up();
  assert.equal(Math.round(y - (await place()).y), 100);
  await button(page, "Fit the graph").click().then(drawn);
  assert.ok(await page.locator(".canvas").evaluate((element) => element.scrollHeight <= element.clientHeight));
});

pageTest("a long and tangled workflow is paged, and its error leads to the step", async (page, server) => {
  const steps = Array.from({ length: 600 }, (_, n) => `s${n + 2}.needs = ["s0", "s${n + 1}"]`);
  const last = 'last = { needs = "s601", uses = "std/fail", with = { message = "at the very end" } }';
  writeFileSync(join(server.folder, "long.toml"), ["[steps]", "s0 = {}", "s1 = {}", ...steps, last].join("\n"));
  await server.kill();
  await server.start();
  await open(page, server, "long");
  await page.getByText("Too many arrows").waitFor();
  await page.getByRole("link", { name: "Next" }).click();
  await stepIs(page, "s600", "succeeded");
  await page.getByRole("link", { name: "First" }).click();
  await stepIs(page, "s0", "succeeded");
  await button(page.locator(".banner"), "last").click();
  await stepIs(page, "last", "failed");
  await shows(section(page, "Error"), "at the very end");
});

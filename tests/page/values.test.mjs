// What users wrote comes through unchanged, and as text.

import assert from "node:assert/strict";
import { answer, button, confirm, open, pageTest, runIs, section, shows, step } from "./support.mjs";

const WORKFLOW = "<img src=x onerror=alert(1)>";
const TEXT = "</pre><img/src=x/onerror=alert(2)><b>&amp;?#%41";

pageTest("markup in names, ids, values, errors and logs stays text", async (page) => {
  const harmless = async () =>
    assert.equal(await page.locator("body :is(img:not(.brand img), script, iframe, b)").count(), 0);

  await button(page, "Start a run").click();
  const dialog = page.getByRole("dialog");
  await dialog.getByLabel("Workflow").selectOption(WORKFLOW);
  await shows(dialog, "<script>alert(1)</script>");
  await shows(dialog, "<iframe src=");
  await dialog.locator(".inputs input").fill(TEXT);
  await dialog.getByLabel("Run id").fill(TEXT);
  await harmless();
  await confirm(page, "Start");

  await page.getByRole("heading", { name: WORKFLOW }).waitFor();
  await shows(page.getByRole("navigation", { name: "Location" }), TEXT);
  await shows(page.locator(".banner"), TEXT);
  await step(page, "say").click();
  for (const name of ["Input", "Output", "State changes", "Logs"]) await shows(section(page, name), TEXT);
  await shows(section(page, "State changes"), "<b>key</b>");
  await harmless();

  await answer(page, "");
  await runIs(page, "Failed");
  await page.getByRole("link", { name: "Timeline" }).click();
  await step(page, "fail").click();
  await shows(section(page, "Error"), TEXT);
  await harmless();

  await page.getByRole("link", { name: "Runs" }).click();
  await shows(page.getByRole("row"), WORKFLOW);
  await harmless();
  await page.getByRole("link", { name: TEXT }).click();
  await runIs(page, "Failed");
});

pageTest("64-bit integers are exact both ways, and only changed inputs are sent", async (page) => {
  await button(page, "Start a run").click();
  const dialog = page.getByRole("dialog");
  await dialog.getByLabel("Workflow").selectOption("echo");
  assert.equal(await dialog.getByLabel("n integer").inputValue(), "9223372036854775807");
  await dialog.getByLabel("n integer").fill("9007199254740995");
  await dialog.getByLabel("value").fill("[1,");
  await button(dialog, "Start").click();
  await shows(dialog.getByRole("alert"), "value is not valid JSON");
  await dialog.getByLabel("value").fill('{"__proto__": -9223372036854775807}');
  const sent = page.waitForRequest((request) => request.method() === "POST");
  await confirm(page, "Start");
  const inputs = '{"n":9007199254740995,"value":{"__proto__":-9223372036854775807}}';
  assert.equal((await sent).postData(), `{"workflow":"echo","inputs":${inputs}}`);

  await shows(section(page, "Inputs"), '"__proto__": -9223372036854775807');
  await answer(page, "9223372036854775805");
  await shows(section(page, "Outputs"), /"answer": 9223372036854775805,\s+"less": 9007199254740994/);
  await step(page, "answer").click();
  await shows(section(page, "Output"), "9223372036854775805");
});

pageTest("a long value is cut short, and can be saved whole", async (page, server) => {
  const value = Array.from({ length: 50_000 }, (_, n) => n);
  await open(page, server, "echo", { value });
  const saving = page.waitForEvent("download");
  await button(section(page, "Inputs"), "Save all of it").click();
  assert.ok((await page.locator("*").count()) < 1000);
  const saved = Buffer.concat(await (await (await saving).createReadStream()).toArray());
  assert.deepEqual(JSON.parse(saved.toString()).value, value);
});

pageTest("the page follows the colour scheme, and fits a phone", async (page, server) => {
  await open(page, server, "release", { version: "2.4.0" });
  await runIs(page, "Suspended");
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);

  await page.setViewportSize({ width: 360, height: 700 });
  for (const [link, part] of [
    ["Graph", ".canvas"],
    ["Timeline", ".timeline"],
    ["Runs", "table"],
  ]) {
    await page.getByRole("link", { name: link, exact: true }).click();
    await page.locator(part).waitFor();
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, link);
  }
});

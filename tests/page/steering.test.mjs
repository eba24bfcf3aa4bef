// Steering runs, the list of them, and the connection to the server.

import assert from "node:assert/strict";
import { answer, button, confirm, open, pageTest, runIs, section, shows, step, stepIs, TOKEN } from "./support.mjs";

pageTest("a run is rewound, canceled, retried and deleted", async (page, server, allow) => {
  await open(page, server, "order");
  await runIs(page, "Suspended");
  allow(/409.*rewind/);
  await button(page, "Rewind").click();
  await button(page.getByRole("dialog"), "Rewind").click();
  await page.getByRole("dialog").getByRole("alert").waitFor();
  await page.keyboard.press("Escape");

  await answer(page, '"the north gate"');
  await stepIs(page, "confirm", "waiting");
  await button(page, "Rewind").click();
  await confirm(page, "Rewind");
  await stepIs(page, "address", "waiting");
  await shows(section(page, "Logs"), "voiding the label for the north gate");
  await answer(page, '"the south gate"');
  await stepIs(page, "confirm", "waiting");

  await button(page, "Cancel").click();
  await confirm(page, "Cancel the run");
  await runIs(page, "Canceled");
  await stepIs(page, "label.undo", "succeeded");
  await button(page, "Retry").click();
  await confirm(page, "Retry");
  await stepIs(page, "confirm", "waiting");
  await answer(page, "");
  await runIs(page, "Succeeded");

  await step(page, "confirm").click();
  await button(page, "Retry from here").click();
  await confirm(page, "Retry");
  await stepIs(page, "confirm", "waiting");
  await step(page, "address").click();
  await button(page, "Rewind to here").click();
  await confirm(page, "Rewind");
  await stepIs(page, "address", "waiting");
  await button(page, "Cancel").click();
  await page.getByLabel("Force").check();
  await confirm(page, "Cancel the run");

  allow(/404.*runs\/order/);
  await button(page, "Delete").click();
  await confirm(page, "Delete");
  await page.getByText("No runs yet").waitFor();
  await page.goto(`${server.origin}/#/runs/order`);
  await page.getByText("This run cannot be shown").waitFor();
});

pageTest("a paused run starts nothing until it is unpaused", async (page, server) => {
  await open(page, server, "order");
  await stepIs(page, "address", "waiting");
  await button(page, "Pause").click();
  await button(page, "Unpause").waitFor();
  await answer(page, '"the north gate"');
  await stepIs(page, "address", "succeeded");
  await stepIs(page, "confirm", "pending");
  await button(page, "Unpause").click();
  await stepIs(page, "confirm", "waiting");
});

pageTest("the list gains new runs, and is filtered and paged", async (page, server) => {
  await page.getByText("No runs yet").waitFor();
  await server.post("/runs", { workflow: "echo", inputs: {}, id: "oldest" });
  await server.post("/runs/oldest/signals/answer", 1);
  for (let n = 0; n < 50; n++) await server.post("/runs", { workflow: "order", inputs: {} });
  await page.getByRole("link", { name: "All 51" }).waitFor();
  await page.getByRole("link", { name: "Older" }).click();
  await page.getByRole("link", { name: "oldest" }).waitFor();
  await page.getByLabel("Workflow").selectOption("order");
  await page.getByRole("link", { name: "All 50" }).waitFor();
  await page.getByLabel("Workflow").selectOption("");
  await page.getByRole("link", { name: "Succeeded 1" }).click();
  await page.getByRole("cell", { name: "order" }).first().waitFor({ state: "detached" });
  await page.getByRole("link", { name: "oldest" }).click();
  await runIs(page, "Succeeded");
});

pageTest("the token leaves the address, and is asked for when it is missing or wrong", async (page, server, allow) => {
  assert.ok(!page.url().includes(TOKEN));
  await open(page, server, "order");
  await page.evaluate(() => sessionStorage.clear());
  await page.reload();
  allow(/401/);
  await page.getByLabel("Token").fill("wrong");
  await page.keyboard.press("Enter");
  await shows(page.getByRole("alert"), "did not accept");
  await page.getByLabel("Token").fill(TOKEN);
  await page.keyboard.press("Enter");
  await stepIs(page, "address", "waiting");
});

pageTest("the page outlives its server", async (page, server, allow) => {
  await open(page, server, "order");
  await runIs(page, "Suspended");
  allow(/net::ERR_/);
  await server.kill();
  await shows(page.getByRole("alert"), "cannot be reached");
  await server.start();
  await server.post("/runs/order/signals/address", "the north gate");
  await stepIs(page, "confirm", "waiting");
  await page.getByRole("alert").waitFor({ state: "detached" });
});

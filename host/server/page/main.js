// The frame of the page, and the choice of what goes in it.

import { connection, setToken } from "./lib/api.js";
import { field } from "./lib/dialog.js";
import { h, onRedraw, redraw, render } from "./lib/dom.js";
import { icon } from "./lib/icons.js";
import { keepsNumbers } from "./lib/json.js";
import { followAddress, link, route } from "./lib/route.js";
import { RunPage } from "./run/page.js";
import { RunsPage } from "./runs.js";
import { startRun } from "./start.js";

/** @type {RunPage | RunsPage | undefined} */
let page;

function currentPage() {
  if (page?.id !== route.run || connection.token === null) {
    if (page instanceof RunPage) page.close();
    page = connection.token === null ? undefined : route.run === null ? new RunsPage() : new RunPage(route.run);
  }
  return page;
}

function signIn() {
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get("token")).trim());
  };
  return h(
    "form.sign-in.card",
    { onsubmit },
    h("h1", {}, "Enter the token"),
    h("p.muted", {}, "It is at the end of the link that ", h("code", {}, "wfhost serve"), " prints when it starts."),
    field(
      "Token",
      h("input", { name: "token", type: "password", required: true, autocomplete: "off", mounted: focus }),
    ),
    connection.refused && h("p.problem", { role: "alert" }, "The server did not accept that token."),
    h("button.primary", {}, "Continue"),
  );
}

/** @param {HTMLElement} element */
function focus(element) {
  element.focus({ preventScroll: true });
}

function draw() {
  const page = currentPage();
  const bar = h(
    "header.bar",
    {},
    h("a.brand", { href: link(null) }, h("img", { src: "/page/icon.svg", alt: "", width: 22, height: 22 }), "wfhost"),
    page instanceof RunPage &&
      h(
        "nav.crumbs",
        { "aria-label": "Location" },
        h("a", { href: link(null) }, "Runs"),
        icon("right"),
        h("span.clip", {}, page.id),
      ),
    page &&
      h("button", { class: page instanceof RunsPage && "primary", onclick: startRun }, icon("plus"), "Start a run"),
  );
  render(
    /** @type {HTMLElement} */ (document.getElementById("app")),
    bar,
    connection.lost && h("p.outage", { role: "alert" }, "The server cannot be reached. Trying again…"),
    !keepsNumbers &&
      h("p.outage", {}, "This browser rounds integers of more than 15 digits. A newer one keeps them exact."),
    // The focus goes to a new page, so that the keyboard and screen readers start there.
    page ? h("main", { key: link(page.id), tabindex: -1, mounted: focus }, page.view()) : h("main", {}, signIn()),
  );
  document.title = page ? `${page.title} · wfhost` : "wfhost";
}

onRedraw(draw);
followAddress();
// Moves the clocks, and lets views ask again for what has grown old. A hidden tab is not drawn, so it asks for nothing.
setInterval(redraw, 500);

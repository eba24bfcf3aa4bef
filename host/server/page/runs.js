// The list of runs.

import { url } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { capital, count, date, duration, plural, relative } from "./lib/format.js";
import { badge } from "./lib/icons.js";
import { every, Resource } from "./lib/resource.js";
import { adjust, link, linkHere, route } from "./lib/route.js";
import { isOver } from "./run/boxes.js";

/** @import { Catalog, Run, Workflow } from "./lib/types.js" */

const STATUSES = ["queued", "running", "suspended", "interrupted", "succeeded", "failed", "canceled"];
const PAGE = 50;

export class RunsPage {
  id = null;
  title = "Runs";
  /** @type {Resource<{runs: Run[], next: string | null}>} */
  #runs = new Resource();
  /** @type {Resource<{count: number, statuses: Record<string, number | undefined>}>} */
  #counts = new Resource();
  /** @type {Resource<Catalog>} */
  #catalog = new Resource();

  view() {
    const { status, workflow, before } = route.query;
    const list = this.#runs.read(url(["runs"], { status, workflow, before, limit: PAGE }), every(2), "runs");
    const catalog = this.#catalog.read("/workflows", every(10));
    // A run can outlive its workflow's file.
    const names = new Set([
      ...(catalog?.workflows ?? []).map(({ name }) => name),
      ...(list?.runs ?? []).map((run) => run.workflow),
    ]);
    if (workflow) names.add(workflow);
    const chosen = catalog?.workflows.find(({ name }) => name === workflow);
    const { error } = this.#runs;
    return h(
      "div.runs",
      {},
      h("h1", {}, "Runs"),
      catalog && problems(catalog),
      h("div.filters", {}, this.#statuses(), workflowFilter([...names].sort())),
      chosen && about(chosen),
      error && error.status !== 0 && h("p.problem", { role: "alert" }, error.message),
      list && (list.runs.length > 0 ? table(list.runs) : nothing(Boolean(status || workflow || before))),
      h(
        "nav.pages",
        { "aria-label": "Pages" },
        before && h("a.button", { href: linkHere({ before: null }) }, "Newest"),
        list?.next && h("a.button", { href: linkHere({ before: list.next }) }, "Older"),
      ),
    );
  }

  #statuses() {
    const counts = this.#counts.read(url(["runs", "count"], { workflow: route.query.workflow }), every(2), "counts");
    /** @param {string | undefined} status @param {number} n */
    const tab = (status, n) =>
      h(
        "a",
        { key: status, href: linkHere({ status, before: null }), "aria-current": status === route.query.status },
        capital(status ?? "all"),
        " ",
        h("span.count", {}, count(n)),
      );
    const present = STATUSES.filter((status) => counts?.statuses[status] || status === route.query.status);
    return h(
      "nav.tabs",
      { "aria-label": "Status" },
      tab(undefined, counts?.count ?? 0),
      present.map((status) => tab(status, counts?.statuses[status] ?? 0)),
    );
  }
}

/** @param {string[]} names */
function workflowFilter(names) {
  /** @param {{target: HTMLSelectElement}} event */
  const onchange = ({ target }) => adjust({ workflow: target.value, before: null });
  return h(
    "select",
    { "aria-label": "Workflow", value: route.query.workflow ?? "", onchange },
    h("option", { value: "" }, "All workflows"),
    names.map((name) => h("option", { key: name, value: name }, name)),
  );
}

/** @param {Workflow} workflow */
function about({ file, description, triggers }) {
  const started = triggers.map((trigger) =>
    "cron" in trigger
      ? h(
          "span",
          {},
          "Schedule ",
          h("code", {}, trigger.cron),
          ` ${trigger.timezone}`,
          trigger.next && `, next ${relative(trigger.next)}`,
        )
      : h("span", {}, "Webhook ", h("code", {}, trigger.webhook)),
  );
  return h("p.about", {}, description && h("span", {}, description), h("code", {}, file), started);
}

/** @param {Catalog} catalog */
function problems({ problems }) {
  if (problems.length === 0) return null;
  return h(
    "details.broken",
    {},
    h("summary", {}, `${plural(problems.length, "file")} could not be loaded`),
    problems.map(({ file, detail }) => [h("h2", {}, file), h("pre", {}, detail)]),
  );
}

/** @param {Run[]} runs */
function table(runs) {
  /** @param {Run} run */
  const row = ({ id, workflow, status, started, updated, wakes }) =>
    h(
      "tr",
      { key: id },
      h("td", {}, badge(status)),
      h("td.clip.workflow", {}, workflow),
      h("td.clip", {}, h("a.id", { href: link(id) }, id)),
      h("td.muted", {}, h("time", { datetime: started, title: date(started) }, relative(started))),
      h(
        "td.muted",
        {},
        isOver(status) ? duration(Date.parse(updated) - Date.parse(started)) : wakes && `wakes ${relative(wakes)}`,
      ),
    );
  const heads = ["Status", "Workflow", "Run", "Started", "Duration"].map((name) => h("th", { scope: "col" }, name));
  return h("div.card", {}, h("table", {}, h("thead", {}, h("tr", {}, heads)), h("tbody", {}, runs.map(row))));
}

/** @param {boolean} filtered */
function nothing(filtered) {
  return filtered
    ? h("div.card.empty", {}, h("h2", {}, "No runs match"), h("a", { href: link(null) }, "Show all runs"))
    : h("div.card.empty", {}, h("h2", {}, "No runs yet"), h("p.muted", {}, "Start one, and it will show up here."));
}

// The form that starts a run.

import { call } from "./lib/api.js";
import { ask, field, reason, toast } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import { parseField } from "./lib/json.js";
import { link, route } from "./lib/route.js";

/** @import { Catalog, Input } from "./lib/types.js" */

export async function startRun() {
  /** @type {Catalog | void} */
  const catalog = await call("GET", "/workflows").catch((error) => toast(reason(error)));
  if (!catalog) return;
  const { workflows } = catalog;
  if (workflows.length === 0) return toast("The server's folder has no workflow that can run.");
  let workflow = workflows.find(({ name }) => name === route.query.workflow) ?? workflows[0];

  ask({
    title: "Start a run",
    verb: "Start",
    body(refresh) {
      /** @param {{target: HTMLSelectElement}} event */
      const onchange = ({ target }) => {
        workflow = workflows[target.selectedIndex];
        refresh();
      };
      const options = workflows.map(({ name }) => h("option", { value: name }, name));
      return [
        field("Workflow", h("select", { value: workflow.name, onchange }, options), workflow.description),
        workflow.inputs.length > 0 && h("div.inputs", { key: workflow.name }, workflow.inputs.map(inputField)),
        field(
          ["Run id ", h("span.hint", {}, "optional")],
          h("input", { name: "id", autocomplete: "off", spellcheck: "false" }),
        ),
      ];
    },
    async submit(data) {
      const typed = workflow.inputs.map((input, index) => ({ input, text: String(data.get(`input-${index}`)) }));
      // Defaults are left to the server, which refuses even an unchanged value for an input that feeds a grant.
      const given = typed.filter(
        ({ input, text }) => input.required || text !== initial(input).replace(/\r\n?/g, "\n"),
      );
      const inputs = Object.fromEntries(
        given
          .filter(({ input, text }) => isText(input) || text.trim() !== "")
          .map(({ input, text }) => [input.name, isText(input) ? text : parseField(input.name, text)]),
      );
      const { id } = await call("POST", "/runs", { workflow: workflow.name, inputs, id: data.get("id") || undefined });
      location.hash = link(id);
    },
  });
}

/** Its field holds the value itself. All other fields hold JSON. @param {Input} input */
const isText = (input) => input.type === "string" && !input.enum;

/** @param {Input} input */
function initial(input) {
  if (input.required) return "";
  return isText(input) ? String(input.default) : JSON.stringify(input.default);
}

/** @param {Input} input @param {number} index */
function inputField(input, index) {
  const kind = input.type === "any" ? "any JSON" : input.type;
  const label = [input.name, " ", h("span.hint", {}, input.required ? `${kind}, required` : kind)];
  const grant =
    input.feeds_grant && "This decides what a plugin may reach, so it can be set only if the server has a policy.";
  return field(label, control(input, `input-${index}`), [input.description, grant].filter(Boolean).join(" "));
}

/** @param {Input} input @param {string} name */
function control(input, name) {
  const props = { name, value: initial(input), required: input.required, autocomplete: "off", spellcheck: "false" };
  const choices = input.enum ?? (input.type === "boolean" ? [true, false] : null);
  if (choices) {
    const options = choices.map((choice) =>
      h("option", { value: JSON.stringify(choice) }, typeof choice === "string" ? choice : JSON.stringify(choice)),
    );
    return h("select", props, input.required && h("option", { value: "" }, "Choose…"), options);
  }
  // Not type="number", which goes through a double.
  if (input.type === "integer") return h("input", { ...props, pattern: "-?(0|[1-9]\\d*)", title: "A whole number" });
  if (input.type === "number") {
    return h("input", {
      ...props,
      pattern: "-?(0|[1-9]\\d*)(\\.\\d+)?([eE][+\\-]?\\d+)?",
      title: "A number, such as 0.5",
    });
  }
  if (isText(input)) return h(/[\r\n]/.test(props.value) ? "textarea" : "input", props);
  return h("textarea.code", { ...props, rows: 2, placeholder: "JSON" });
}

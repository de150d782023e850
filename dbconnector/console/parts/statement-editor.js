// The fields of a statement's definition. They change it in place, and only where they are edited.

import { fill, h } from "../lib/dom.js";
import { bound, checkbox, codeArea, field, group, input, listEditor, more, row, select } from "../lib/forms.js";
import { keysOf } from "../lib/json.js";
import { asTyped, listIn } from "../lib/lists.js";
import { button } from "../lib/widgets.js";

const TYPES = ["text", "integer", "decimal", "boolean", "date", "timestamp", "uuid"];
const SHAPES = [
  ["rows", "Rows"],
  ["row", "One row"],
  ["value", "One value"],
];
const FORMS = [["", "The connection's"], "native", "v1"];
const DIALECTS = [["", "The connection's"], "mssql", "postgres", "mysql", "sqlite"];

/** Returns where each {name} first stands in the script. */
const namesIn = (script) =>
  new Map(Array.from(script.matchAll(/\{([A-Za-z_]\w*)\}/g), (match) => [match[1], match.index]).reverse());

function parameterFields(name, declared, remove) {
  const set = (key, value) => Object.assign(declared, { [key]: value });
  const text = (label, key, read = (typed) => typed, attributes = {}) =>
    field(
      label,
      input({
        value: asTyped(declared[key]),
        ...attributes,
        oninput: (event) => set(key, event.target.value ? read(event.target.value) : undefined),
      }),
    );
  let blank = declared.default === "" ? "" : null;
  function setDefault() {
    const typed = declared.list ? listIn(preset.value) : preset.value;
    set("default", preset.disabled ? undefined : preset.value === "" ? blank : typed);
  }
  const blankShown = () => (blank === null ? "NULL" : "Empty text");
  const preset = input({
    value: asTyped(declared.default),
    disabled: declared.default === undefined,
    placeholder: blankShown(),
    oninput: setDefault,
  });
  function setBlank(isText) {
    blank = isText ? "" : null;
    preset.placeholder = blankShown();
    setDefault();
  }
  function setOptional(isOn) {
    preset.disabled = !isOn;
    setDefault();
  }
  function setList(isOn) {
    set("list", isOn || undefined);
    setDefault();
  }
  const rules = ["min", "max", "maxLength", "oneOf", "from"].filter((key) => declared[key] !== undefined);
  return h(
    "fieldset.parameter",
    h("legend", h("code", `{${name}}`)),
    row(
      field("Type", select(TYPES, declared.type, { oninput: (event) => set("type", event.target.value) })),
      field("Default", preset),
    ),
    h(
      "div.ticks",
      checkbox("Optional", !preset.disabled, setOptional),
      checkbox("Takes several", declared.list, setList),
      button("Remove", remove, "quiet", { "aria-label": `Remove ${name}` }),
    ),
    more(
      rules.length ? `Rules: ${rules.join(", ")}` : "Rules",
      Boolean(declared.from),
      row(text("Least", "min"), text("Most", "max"), text("Most characters", "maxLength")),
      row(
        text("Only these, with commas", "oneOf", listIn, { placeholder: 'a, b or ["a, b", "c"]' }),
        text("Filled in from", "from", undefined, { placeholder: "user.name, claims.ward" }),
      ),
      text("Description", "description"),
      checkbox("A blank default is empty text, not NULL", blank === "", setBlank),
    ),
  );
}

/** Builds the fields. `onParameters` is called whenever the statement's parameters may have changed. */
export function definitionFields(definition, onParameters) {
  const { params } = definition;
  // A text's `change` comes only as the focus leaves it, and a redraw then would swallow the click that moved it.
  const onchange = (event) => event.target.type === "checkbox" && onParameters();
  const parameters = h("div.stack", { oninput: onParameters, onchange });
  // Holds the parameters whose {name} was deleted from the SQL, to restore them if it is typed again.
  const removed = new Map();
  function drawParameters() {
    function remove(name) {
      params[name] = undefined;
      drawParameters();
      script.focus();
      parameters.dispatchEvent(new Event("input", { bubbles: true }));
    }
    const drawn = keysOf(params).map((name) => parameterFields(name, params[name], () => remove(name)));
    fill(parameters, drawn.length ? drawn : h("p.muted", "Write {name} in the SQL, and the parameter appears here."));
    onParameters();
  }
  function follow() {
    const [before, used] = [namesIn(definition.statement), namesIn(script.value)];
    const known = keysOf(params).join();
    definition.statement = script.value;
    const gone = [...before.keys()].filter((name) => !used.has(name) && params[name]);
    for (const name of gone) {
      removed.delete(name);
      removed.set(name, { declared: params[name], at: before.get(name) });
      params[name] = undefined;
    }
    for (const [name, at] of [...used].sort((one, other) => one[1] - other[1])) {
      const isDeclared = keysOf(params).some((each) => each.toLowerCase() === name.toLowerCase());
      if (before.has(name) || isDeclared) continue;
      // A parameter that is renamed in its place keeps its rules, so one that the service fills in stays no caller's input.
      const spare = [...removed].filter(([, each]) => !Object.values(params).includes(each.declared));
      const [, { declared } = {}] =
        spare.find(([old]) => old === name) ?? spare.findLast(([, each]) => each.at === at) ?? [];
      params[name] = declared ?? { type: "text" };
    }
    if (keysOf(params).join() !== known) drawParameters();
  }
  const script = codeArea(definition.statement, {
    required: true,
    oninput: follow,
    placeholder: "SELECT * FROM parcels WHERE Ward = {ward}",
  });
  const results = (definition.results ?? []).map((each) =>
    typeof each === "string" ? { name: each, shape: "rows" } : each,
  );
  const resultEditor = listEditor(results, {
    noun: "result",
    blank: () => ({ name: "", shape: "rows" }),
    controlsOf: (each) => [
      bound(each, "name", { "aria-label": "Result's name", placeholder: "Name", required: true }),
      bound(each, "shape", { "aria-label": "Shape", options: SHAPES }),
    ],
    onChange: () => Object.assign(definition, { results: results.length ? results : null }),
  });
  const flag = (label, key) => checkbox(label, definition[key], (isOn) => Object.assign(definition, { [key]: isOn }));
  drawParameters();
  return [
    field("Description", bound(definition, "description")),
    field("SQL", script),
    group("Parameters", parameters),
    group("Results", h("p.muted", "Name each result in order, and the reply is an object."), resultEditor),
    row(
      field("Keep replies for, in seconds", bound(definition, "cache", { inputmode: "numeric" })),
      field("Dialect", bound(definition, "dialect", { options: DIALECTS })),
      field("Forms of values", bound(definition, "types", { options: FORMS })),
    ),
    h("div.ticks", flag("It writes", "writes"), flag("Anyone may run it, with no login", "public")),
  ];
}

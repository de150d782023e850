// A form for a statement's arguments, and its results.

import { fill, h } from "../lib/dom.js";
import { bound, field, row } from "../lib/forms.js";
import { entriesOf, isObject, keysOf, parse, stringify } from "../lib/json.js";
import { headingTag, scroller, shownValue, valueCell } from "../lib/tables.js";
import { amount } from "../lib/widgets.js";

const MOST_SHOWN = 200;
const EXAMPLES = { date: "2026-03-14", timestamp: "2026-03-14 09:30" };

/** Parses a list: values with commas between them, or a JSON array, in which a value can hold a comma. */
export function listIn(text) {
  try {
    if (text.startsWith("[")) return parse(text);
  } catch {
    // The text is not JSON, but a value that begins with a bracket.
  }
  return text
    .split(",")
    .map((each) => each.trim())
    .filter(Boolean);
}

export function asTyped(value) {
  if (!Array.isArray(value)) return String(value ?? "");
  const plain = value.join(", ");
  return stringify(listIn(plain)) === stringify(value.map(String)) ? plain : stringify(value);
}

/** Builds a field for each argument. `typed` keeps the typed values when the parameters change. */
export function argumentFields(params, typed) {
  function fieldOf([name, declared]) {
    const required = declared.default === undefined;
    const choices =
      !declared.list && (declared.oneOf?.map(String) ?? (declared.type === "boolean" && ["true", "false"]));
    const placeholder = declared.default == null ? EXAMPLES[declared.type] : asTyped(declared.default);
    const control = bound(
      typed,
      name,
      choices
        ? { required, options: [["", placeholder ? `Default: ${placeholder}` : ""], ...choices] }
        : { required, placeholder },
    );
    const kind = [declared.type ?? "text", declared.list && "several, with commas or as JSON", !required && "optional"];
    return field(name, control, [declared.description, kind.filter(Boolean).join(", ")].filter(Boolean).join(" · "));
  }
  const asked = entriesOf(params).filter(([, declared]) => !declared.from);
  return asked.length ? row(asked.map(fieldOf)) : h("p.muted", "It takes no arguments.");
}

export function argumentsIn(params, typed) {
  const given = entriesOf(params).filter(([name, declared]) => typed[name] && !declared.from);
  return Object.fromEntries(given.map(([name, declared]) => [name, declared.list ? listIn(typed[name]) : typed[name]]));
}

function resultView(name, result) {
  const rows = isObject(result) ? [result] : result;
  if (!(Array.isArray(rows) && rows.every(isObject))) return [h("h3", name), h("p", shownValue(result, true))];
  if (!rows.length) return [h("h3", name), h("p.muted", "No rows. Other arguments may find some.")];
  const names = keysOf(rows[0]);
  const body = rows.slice(0, MOST_SHOWN).map((each) =>
    h(
      "tr",
      names.map((key) => valueCell(each[key])),
    ),
  );
  const head = h(
    "tr",
    names.map((key) => h(headingTag(rows, key), { scope: "col" }, key || h("span.muted", "(no name)"))),
  );
  const size = (rows.length > MOST_SHOWN ? `the first ${MOST_SHOWN} of ` : "") + amount(rows.length, "row");
  return [
    h("h3", name, h("span.muted", ` · ${size}`)),
    scroller(name, h("table.grid", h("thead", head), h("tbody", body))),
  ];
}

export function showResults(place, reply, ...notes) {
  const listed = isObject(reply)
    ? entriesOf(reply)
    : Array.isArray(reply[0])
      ? reply.map((each, at) => [`Result ${at + 1}`, each])
      : [["Result", reply]];
  const isBare = keysOf(reply).length === 0;
  fill(
    place,
    notes,
    isBare
      ? h("p.muted", { role: "status" }, "It ran, and gave no rows.")
      : listed.map(([name, result]) => resultView(name, result)),
  );
}

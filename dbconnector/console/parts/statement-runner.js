// A form for a statement's arguments, and its results.

import { requirePlainDate } from "../lib/dates.js";
import { fill, h } from "../lib/dom.js";
import { bound, field, row } from "../lib/forms.js";
import { entriesOf, isObject, keysOf } from "../lib/json.js";
import { asTyped, listIn } from "../lib/lists.js";
import { headingTag, scroller, shownValue, valueCell } from "../lib/tables.js";
import { amount, button } from "../lib/widgets.js";

const SHOWN_AT_FIRST = 200;
const EXAMPLES = { date: "2026-03-14", timestamp: "2026-03-14 09:30" };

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
    const kind = [
      declared.type ?? "text",
      declared.list && "several, with commas or as JSON",
      declared.type === "timestamp" && "a day alone means its midnight",
      !required && "optional",
    ];
    return field(name, control, [declared.description, kind.filter(Boolean).join(", ")].filter(Boolean).join(" · "));
  }
  const asked = entriesOf(params).filter(([, declared]) => !declared.from);
  return asked.length ? row(asked.map(fieldOf)) : h("p.muted", "It takes no arguments.");
}

export function argumentsIn(params, typed) {
  const given = entriesOf(params).filter(([name, declared]) => typed[name] && !declared.from);
  return Object.fromEntries(given.map(([name, declared]) => [name, declared.list ? listIn(typed[name]) : typed[name]]));
}

/** Returns the arguments, or throws for a date that could be misread. */
export function checkedArguments(params, typed) {
  const given = argumentsIn(params, typed);
  for (const [name, value] of Object.entries(given))
    for (const each of [value].flat()) requirePlainDate(name, params[name].type, each);
  return given;
}

function resultView(name, result, isCut) {
  const rows = isObject(result) ? [result] : result;
  if (!(Array.isArray(rows) && rows.every(isObject))) return [h("h3", name), h("p", shownValue(result, true))];
  if (!rows.length)
    return [
      h("h3", name),
      h("p.muted", isCut ? "The trial may have been cut before this." : "No rows. Other arguments may find some."),
    ];
  const names = keysOf(rows[0]);
  const lineOf = (each) =>
    h(
      "tr",
      names.map((key) => valueCell(each[key])),
    );
  const body = h("tbody", rows.slice(0, SHOWN_AT_FIRST).map(lineOf));
  const rest = h("div.pager");
  // Each press doubles the rows, as a browser stalls on a very long table that is drawn at once.
  function showMore() {
    for (const each of rows.slice(body.rows.length, 2 * body.rows.length)) body.append(lineOf(each));
    drawRest();
  }
  const more = button("Show more", showMore);
  const shown = h("span.muted", { role: "status" });
  function drawRest() {
    fill(shown, `${body.rows.length.toLocaleString("en")} are shown`);
    more.hidden = body.rows.length === rows.length;
  }
  drawRest();
  const head = h(
    "tr",
    names.map((key) => h(headingTag(rows, key), { scope: "col" }, key || h("span.muted", "(no name)"))),
  );
  return [
    h("h3", name, h("span.muted", ` · ${amount(rows.length, "row")}`)),
    scroller(name, h("table.grid", h("thead", head), body)),
    rows.length > SHOWN_AT_FIRST && fill(rest, shown, more),
  ];
}

/** Returns a reply's results with their names. */
export function resultsIn(reply) {
  if (isObject(reply)) return entriesOf(reply);
  if (Array.isArray(reply[0])) return reply.map((each, at) => [`Result ${at + 1}`, each]);
  return reply.length ? [["Result", reply]] : [];
}

/** Builds the views of a reply's results. `ifNone` says what it means that there is none. */
export function resultViews(reply, ifNone, isCut = false) {
  const views = resultsIn(reply).map(([name, result]) => resultView(name, result, isCut));
  return views.length ? views : h("p.muted", { role: "status" }, ifNone);
}

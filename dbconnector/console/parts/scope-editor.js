// The form of a narrow grant. It changes the scope in place, and only the parts that are edited.

import { get, path } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { checkbox, group, more, ticks } from "../lib/forms.js";
import { entriesOf, isObject, keysOf } from "../lib/json.js";
import { findNamed, fullName, labeller } from "../lib/names.js";
import { searchable } from "../lib/pickers.js";
import { amount, badge, failure } from "../lib/widgets.js";
import { conditionEditor, conditionsOf, filterOf, isUnfinished } from "./conditions.js";

const VERBS = ["select", "insert", "update", "upsert", "delete"];
// Maps a table's entry in the scope to its edited conditions, and to its columns.
const edited = new WeakMap();

/**
 * Returns the scope with its edited filters, or throws if a condition has no value: a blank "contains" would match every row.
 * The browser validates only the fields that it shows, and a search hides some.
 */
export function finished(scope) {
  for (const [name, entry] of entriesOf(scope.tables ?? {}).filter(([, each]) => edited.has(each))) {
    const [conditions, columns] = edited.get(entry);
    if (conditions.some(isUnfinished)) throw new Failure(`A condition of ${name} has no value.`);
    entry.filter = conditions.length ? filterOf(conditions, columns) : undefined;
  }
  return scope;
}

export function scopeSummary(scope) {
  if (!scope) return badge("everything", "warn");
  const counts = {
    table: keysOf(scope.tables ?? {}).filter((name) => name !== "*").length,
    statement: scope.statements?.length,
    procedure: scope.procedures?.length,
  };
  const parts = Object.entries(counts).filter(([, count]) => count);
  const badges = parts.map(([noun, count]) => badge(amount(count, noun)));
  if (scope.tables?.["*"]) badges.push(badge("all other tables", "warn"));
  return badges.length ? badges : badge("nothing");
}

const areNames = (value) =>
  value === undefined || (Array.isArray(value) && value.every((each) => typeof each === "string"));
const hasOnly = (value, ...keys) => isObject(value) && keysOf(value).every((key) => keys.includes(key));

/** Returns whether the form can show the whole scope. */
export function fitsForm(scope, catalog) {
  if (!hasOnly(scope, "tables", "statements", "procedures") || !isObject(scope.tables ?? {})) return false;
  const { "*": others = {} } = scope.tables ?? {};
  const entries = entriesOf(scope.tables ?? {}).filter(([name]) => name !== "*");
  const meant = new Set(entries.map(([name]) => findNamed(catalog.tables, name)));
  const fits = ([, entry]) =>
    hasOnly(entry, "allow", "fields", "hide", "filter") &&
    !(entry.fields && entry.hide) &&
    [entry.allow, entry.fields, entry.hide].every(areNames) &&
    [entry.filter ?? []].flat().every(isObject) &&
    conditionsOf([entry.filter ?? []].flat()) !== null;
  return (
    hasOnly(others, "allow") &&
    [others.allow, scope.statements, scope.procedures].every(areNames) &&
    !meant.has(undefined) &&
    meant.size === entries.length &&
    entries.every(fits)
  );
}

async function tableRules(connection, table, entry) {
  const described = await get(path`/v1/connections/${connection.Token}/tables/${fullName(table)}`);
  const columns = described.columns.map(({ name }) => name);
  const set = (key) => (value) => Object.assign(entry, { [key]: value });
  const chosen = h("div");
  function chooseColumns(fields) {
    const hide = (names) => set("hide")(names.length ? names : undefined);
    Object.assign(entry, { fields, hide: fields ? undefined : entry.hide });
    return fill(
      chosen,
      fields
        ? ticks(columns, fields, set("fields"))
        : more("But hide", Boolean(entry.hide), ticks(columns, entry.hide ?? [], hide)),
    );
  }
  const conditions = edited.get(entry)?.[0] ?? conditionsOf([entry.filter ?? []].flat());
  const onChange = () => edited.set(entry, [conditions, described.columns]);
  return [
    group("May", ticks(VERBS, entry.allow ?? ["select"], set("allow"))),
    group(
      "Columns",
      checkbox("All, also those that are added later", !entry.fields, (isAll) =>
        chooseColumns(
          isAll
            ? undefined
            : columns.filter((name) => !entry.hide?.some((each) => each.toLowerCase() === name.toLowerCase())),
        ),
      ),
      chooseColumns(entry.fields),
    ),
    group("Only the rows in which", conditionEditor(conditions, columns, { forGrant: true, onChange })),
  ];
}

function tableItem(connection, scope, table, label, written) {
  const rules = h("div.stack");
  let entry = scope.tables?.[written];
  async function open() {
    fill(rules, h("p.muted", "Reading its columns…"));
    const drawn = await tableRules(connection, table, entry).catch(failure);
    if (scope.tables[written]) fill(rules, drawn);
  }
  function tick(isOn) {
    scope.tables ??= Object.create(null);
    entry ??= {};
    scope.tables[written] = isOn ? entry : undefined;
    return isOn ? open() : fill(rules);
  }
  if (entry) open();
  return h(
    "div.granted",
    { role: "group", "aria-label": `Table ${label}` },
    checkbox(label, Boolean(entry), tick),
    rules,
  );
}

function otherTables(scope) {
  const [entry, rules] = [scope.tables?.["*"] ?? {}, h("div")];
  const verbs = () =>
    group(
      "May",
      ticks(VERBS, entry.allow ?? ["select"], (allow) => Object.assign(entry, { allow })),
    );
  function tick(isOn) {
    scope.tables ??= Object.create(null);
    scope.tables["*"] = isOn ? entry : undefined;
    fill(rules, isOn && verbs());
  }
  const isOn = Boolean(scope.tables?.["*"]);
  return h(
    "div.granted",
    { role: "group", "aria-label": "Other tables" },
    checkbox("Every table that is not ticked below, also those that are added later", isOn, tick),
    fill(rules, isOn && verbs()),
  );
}

export function scopeForm(connection, scope, catalog) {
  const labelOf = labeller(catalog.tables);
  const written = new Map(
    keysOf(scope.tables ?? {})
      .filter((name) => name !== "*")
      .map((name) => [findNamed(catalog.tables, name), name]),
  );
  const tables = [...written.keys(), ...catalog.tables.filter((each) => !written.has(each))];
  // Each table's element is cached, so that a search loses nothing that was ticked or typed.
  const items = new Map();
  function itemOf(table) {
    if (!items.has(table))
      items.set(table, tableItem(connection, scope, table, labelOf(table), written.get(table) ?? fullName(table)));
    return items.get(table);
  }
  function named(legend, key, names) {
    const chosen = scope[key] ?? [];
    return (
      names.length + chosen.length > 0 &&
      group(
        legend,
        ticks(names, chosen, (ticked) => Object.assign(scope, { [key]: ticked })),
      )
    );
  }
  return [
    group(
      "Tables",
      otherTables(scope),
      tables.length
        ? searchable("Find a table", tables, labelOf, (found) => found.map(itemOf))
        : h("p.muted", "The connection shows none."),
    ),
    named(
      "Saved statements",
      "statements",
      catalog.statements.map(({ name }) => name),
    ),
    named("Procedures", "procedures", catalog.procedures.map(fullName)),
  ];
}

// Browsing a connection's tables.

import { get, path, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { form, more } from "../lib/forms.js";
import { parse, stringify } from "../lib/json.js";
import { findNamed, fullName, labeller, quoted } from "../lib/names.js";
import { chosenConnection, connectionPicker, searchable, withoutConnections } from "../lib/pickers.js";
import { addressOf, go, queryOf } from "../lib/places.js";
import { readableConnections } from "../lib/rights.js";
import { recordTable } from "../lib/tables.js";
import {
  amount,
  badge,
  button,
  copyable,
  emptyState,
  failure,
  heading,
  linkButton,
  showDialog,
} from "../lib/widgets.js";
import { conditionEditor, filterOf, isCondition } from "../parts/conditions.js";
import { downloadButtons } from "../parts/downloads.js";
import { grid } from "../parts/grid.js";
import { rowEditing } from "../parts/row-editor.js";

const PAGE = 50;
// The limit for a sorted download. A sort without a limit would give only one page.
const EVERY_ROW = 2 ** 31 - 1;

export async function dataPage({ me, params, signal }) {
  const connections = readableConnections(me);
  const connection = chosenConnection(connections, params);
  if (!connection) return withoutConnections("Data", me);
  const tablesPath = path`/v1/connections/${connection.Token}/tables`;
  let [tables, table, content] = [[], null, null];
  try {
    tables = await get(tablesPath, signal);
    const wanted = params.table ?? (tables[0] && fullName(tables[0]));
    table = wanted && (await get(tablesPath + path`/${wanted}`, signal));
    content = table
      ? await tableView(me, connection, table, isViewIn(tables, table), params, signal)
      : [
          heading("Data"),
          emptyState("This connection shows no tables", "Create one, or give its login the right to read some."),
        ];
  } catch (error) {
    content = [
      heading("Data"),
      failure(error, h("p", "Choose another table or connection, or reload the page to try again.")),
    ];
  }
  const side = h(
    "aside",
    connectionPicker("data", connections, connection),
    tables.length > 0 && tableList(connection, tables, table),
  );
  return h("div.split", side, h("div.stack", content));
}

function tableList(connection, tables, current) {
  const labelOf = labeller(tables);
  function linkTo(table) {
    const href = addressOf("data", { connection: connection.Name, table: fullName(table) });
    const isCurrent = Boolean(current) && fullName(table) === fullName(current);
    return h(
      "a",
      { href, "aria-current": isCurrent && "true" },
      labelOf(table),
      table.type !== "table" && badge(table.type),
    );
  }
  return searchable("Find a table", tables, labelOf, (found) =>
    h("nav.list", { "aria-label": "Tables", "data-scroll": "tables" }, found.map(linkTo)),
  );
}

function conditionsIn(params) {
  try {
    const conditions = parse(params.where ?? "[]");
    if (conditions.every(isCondition)) return conditions.map(({ column, op, value }) => ({ column, op, value }));
  } catch {
    // The throw below reports it.
  }
  throw new Failure("The filter in this address is damaged.");
}

const isViewIn = (tables, table) => findNamed(tables, fullName(table))?.type === "view";

async function tableView(me, connection, table, isView, params, signal) {
  const view = {
    connection: connection.Name,
    table: fullName(table),
    where: params.where,
    sort: params.sort,
    descending: params.descending,
  };
  const conditions = conditionsIn(params);
  const url = `/v1/select/${connection.Driver}`;
  // It reads the conditions as they stand in the editor, applied or not.
  const selection = () => ({
    filter: conditions.length ? filterOf(conditions, table.columns) : undefined,
    sort: view.sort && [quoted(view.sort) + (view.descending ? " DESC" : "")],
    limit: view.sort && EVERY_ROW,
  });
  const source = { token: connection.Token, table: view.table, types: "native" };
  const body = { ...source, ...selection(), limit: undefined };
  const editing = rowEditing(me, connection, table, isView);
  const rows = await send("POST", url, { ...body, limit: PAGE, cursor: params.cursor ?? true }, signal).then(
    (page) =>
      pageView(view, table, page, params, editing, () =>
        send("POST", url, { ...body, sort: undefined, aggregate: { n: "count(*)" } }, signal),
      ),
    (error) => failure(error, h("p", "Change the filter, or choose another table.")),
  );
  function apply() {
    // It throws for a value that cannot be sent, which the form then shows.
    selection();
    go("data", { ...view, where: conditions.length ? stringify(conditions) : null });
  }
  function urlFor(suffix, options) {
    const { filter, sort, limit } = selection();
    const file = path`/v1/connections/${connection.Token}/tables/${view.table}/rows.${suffix}`;
    const query = {
      ...options,
      types: "native",
      filter: filter && stringify(filter),
      sort: sort && stringify(sort),
      limit,
    };
    return file + queryOf(query);
  }
  const suffixes = [
    "csv",
    "xlsx",
    "parquet",
    ...(table.columns.some((each) => each.kind === "shape") ? ["geojson"] : []),
  ];
  const clear = view.where && linkButton("Clear", addressOf("data", { ...view, where: null }));
  const editor = conditionEditor(
    conditions,
    table.columns.map(({ name }) => name),
  );
  return [
    heading(
      table.name,
      button("Copy as curl", () => showCurl(url, { ...source, ...selection() })),
      downloadButtons(suffixes, urlFor),
      editing.add && button("Add a row", editing.add, "primary"),
    ),
    table.description && h("p.muted", table.description),
    h(
      "div.folds",
      more(
        view.where ? `Filter (${conditions.length})` : "Filter",
        Boolean(view.where),
        form(editor, "Apply", apply, clear),
      ),
      more(`Columns and keys (${table.columns.length})`, false, structureOf(view, table)),
    ),
    rows,
  ];
}

function pageView(view, table, { rows, next }, params, editing, count) {
  if (!rows.length) {
    return view.where || params.cursor
      ? emptyState(
          "No row matches",
          "Loosen the filter, or start from the top.",
          linkButton("Show all rows", addressOf("data", { ...view, where: null })),
        )
      : emptyState("This table has no rows", "The Load page fills one from a CSV file or a workbook.");
  }
  const first = Number(params.from) || 1;
  const last = first + rows.length - 1;
  const pager = (text, cursor, from) =>
    h("a.button", { href: addressOf("data", { ...view, cursor, from }), "data-focus": text }, text);
  const total = h("span", { role: "status" });
  const counter = button(
    "Count them",
    async () => fill(total, `of ${(await count())[0].n.toLocaleString("en")}`),
    "quiet",
  );
  // The API's cursors lead only forwards, so the tab remembers the one before each.
  if (next) sessionStorage.setItem(`before ${next}`, params.cursor ?? "");
  const before = sessionStorage.getItem(`before ${params.cursor}`);
  return [
    grid(view, table, rows, first, editing),
    h(
      "div.pager",
      h(
        "span.muted",
        next || params.cursor
          ? [`Rows ${first.toLocaleString("en")} to ${last.toLocaleString("en")} `, fill(total, counter)]
          : amount(last, "row"),
      ),
      h(
        "div.actions",
        params.cursor && pager("First"),
        before !== null && pager("Previous", before, before && first - PAGE),
        next && pager("Next", next, last + 1),
      ),
    ),
  ];
}

function structureOf(view, table) {
  const marks = (column) => [
    column.key && badge("key"),
    column.identity && badge("identity"),
    !column.nullable && badge("not null"),
  ];
  const columns = {
    Column: (each) => each.name,
    Type: (each) => h("code", each.type),
    Rules: marks,
    ...(table.columns.some((each) => each.description) && { Comment: (each) => each.description }),
  };
  const relation = ({ table: other, on, one }) =>
    h(
      "li",
      one ? "Each row has one of " : "Each row can have many of ",
      h("a", { href: addressOf("data", { connection: view.connection, table: other }) }, other),
      h(
        "span.muted",
        ` (${Object.entries(on)
          .map((pair) => pair.join(" = "))
          .join(", ")})`,
      ),
    );
  const notes = [
    ...table.uniqueKeys.map((key) => h("li", `Unique: ${key.join(", ")}`)),
    ...table.relations.map(relation),
  ];
  return [recordTable("Columns", columns, table.columns), notes.length > 0 && h("ul", notes)];
}

function showCurl(url, body) {
  const line = `curl -s ${location.origin}${url} -H "Authorization: Bearer $KEY" -d '${stringify(body).replaceAll("'", "'\\''")}'`;
  showDialog("This request as curl", [
    h("p.muted", "Set KEY to an API key or a token first."),
    copyable(line, "Copy the line"),
  ]);
}

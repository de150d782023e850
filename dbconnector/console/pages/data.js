// Browsing a connection's tables.

import { get, path, request, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure, unreachable } from "../lib/failures.js";
import { form, more } from "../lib/forms.js";
import { parse, stringify } from "../lib/json.js";
import { fullName, labeller, quoted } from "../lib/names.js";
import { chosenConnection, connectionPicker, searchable, withoutConnections } from "../lib/pickers.js";
import { addressOf, go } from "../lib/places.js";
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
import { grid } from "../parts/grid.js";

const PAGE = 50;
// The limit for a sorted download. A sort without a limit would give only one page.
const EVERY_ROW = 2 ** 31 - 1;
const FILES = { csv: "text/csv", xlsx: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet" };
// Maps each page's cursor to that of the page before, as the API's cursors lead only forwards.
const cursorBefore = new Map();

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
      ? await tableView(connection, table, params, signal)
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

async function tableView(connection, table, params, signal) {
  const view = {
    connection: connection.Name,
    table: fullName(table),
    where: params.where,
    sort: params.sort,
    descending: params.descending,
  };
  const conditions = conditionsIn(params);
  const url = `/v1/select/${connection.Driver}`;
  const body = {
    token: connection.Token,
    table: view.table,
    types: "native",
    filter: conditions.length ? filterOf(conditions) : undefined,
    sort: view.sort && [quoted(view.sort) + (view.descending ? " DESC" : "")],
  };
  const rows = await send("POST", url, { ...body, limit: PAGE, cursor: params.cursor ?? true }, signal).then(
    (page) =>
      pageView(view, table, page, params, () =>
        send("POST", url, { ...body, sort: undefined, aggregate: { n: "count(*)" } }, signal),
      ),
    (error) => failure(error, h("p", "Change the filter, or choose another table.")),
  );
  const everything = { ...body, limit: body.sort && EVERY_ROW };
  const apply = () => go("data", { ...view, where: conditions.length ? stringify(conditions) : null });
  const clear = view.where && linkButton("Clear", addressOf("data", { ...view, where: null }));
  const editor = conditionEditor(
    conditions,
    table.columns.map(({ name }) => name),
  );
  return [
    heading(
      table.name,
      button("Copy as curl", () => showCurl(url, everything)),
      button("CSV", () => download(url, everything, table, "csv"), "", { "aria-label": "Download CSV" }),
      button("Excel", () => download(url, everything, table, "xlsx"), "", { "aria-label": "Download Excel" }),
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

function pageView(view, table, { rows, next }, params, count) {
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
  if (next) cursorBefore.set(next, params.cursor);
  const before = cursorBefore.get(params.cursor);
  return [
    grid(view, table, rows, first),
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
        cursorBefore.has(params.cursor) && pager("Previous", before, before && first - PAGE),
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

async function download(url, body, table, suffix) {
  const response = await request("POST", url, {
    body,
    accept: FILES[suffix],
  });
  const href = URL.createObjectURL(await response.blob().catch(() => Promise.reject(unreachable())));
  h("a", { href, download: `${table.name}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

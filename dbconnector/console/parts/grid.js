// A page of a table's rows, which can be sorted, opened, and followed to related rows.

import { h } from "../lib/dom.js";
import { stringify } from "../lib/json.js";
import { fullName } from "../lib/names.js";
import { addressOf } from "../lib/places.js";
import { headingTag, scroller, shownValue, valueCell } from "../lib/tables.js";
import { button, facts, showDialog } from "../lib/widgets.js";
import { isBinary } from "./row-fields.js";

/** Returns the URL of a row's related rows, or null if one of its join columns is NULL. */
function addressOfRelated(view, relation, row) {
  const conditions = Object.entries(relation.on).map(([near, far]) => ({ column: far, op: "eq", value: row[near] }));
  if (conditions.some(({ value }) => value === null)) return null;
  return addressOf("data", { connection: view.connection, table: relation.table, where: stringify(conditions) });
}

async function openRow(view, table, row, editing) {
  const links = table.relations.flatMap((relation) => {
    const href = addressOfRelated(view, relation, row);
    const by = h("span.muted", ` by ${Object.keys(relation.on).join(", ")}`);
    return href ? [h("li", h("a", { href }, relation.table), by)] : [];
  });
  const viewOf = (column) =>
    isBinary(column) && row[column.name] && editing.fileView
      ? editing.fileView(row, column)
      : shownValue(row[column.name], true);
  const values = facts(await Promise.all(table.columns.map(async (column) => [column.name, await viewOf(column)])));
  const related = links.length > 0 && h("div", h("h3", "Related rows"), h("ul", links));
  showDialog(
    `A row of ${table.name}`,
    h("div.stack.record", { tabindex: 0, role: "group", "aria-label": "Its values" }, related, values),
    (close) => [
      editing.remove && button("Delete", () => editing.remove(row), "danger"),
      editing.edit && button("Edit", () => editing.edit(row, close)),
      button("Close", close),
    ],
  );
}

function headingOf(view, column, rows) {
  const isSorted = view.sort === column.name;
  const [order, arrow] = view.descending ? ["descending", "↓"] : ["ascending", "↑"];
  const href = addressOf("data", { ...view, sort: column.name, descending: isSorted && !view.descending ? 1 : null });
  const name = h("span", column.name, isSorted && h("span.arrow", { "aria-hidden": "true" }, arrow));
  const type = h("small", [column.type, column.key && "key"].filter(Boolean).join(" · "));
  return h(
    headingTag(rows, column.name),
    { scope: "col", "aria-sort": isSorted && order },
    h("a", { href, "data-focus": `sort ${column.name}` }, name, type),
  );
}

/** Builds the table of rows. `view` holds the URL's parameters, except those for paging. */
export function grid(view, table, rows, firstNumber, editing) {
  const toOne = table.relations.filter((each) => each.one && Object.keys(each.on).length === 1);
  const relationOf = new Map(toOne.map((each) => [Object.keys(each.on)[0], each]));
  function cellOf(row, { name }) {
    const value = row[name];
    const href = relationOf.has(name) && addressOfRelated(view, relationOf.get(name), row);
    return valueCell(value, href ? h("a", { href }, shownValue(value)) : undefined);
  }
  function lineOf(row, at) {
    const number = String(firstNumber + at);
    const opener = button(number, () => openRow(view, table, row, editing), "opener", {
      "aria-label": `Open row ${number}`,
    });
    return h(
      "tr",
      h("td.gutter", opener),
      table.columns.map((column) => cellOf(row, column)),
    );
  }
  const head = h(
    "tr",
    h("th.gutter", { scope: "col" }, h("span.hidden", "Row")),
    table.columns.map((each) => headingOf(view, each, rows)),
  );
  return scroller("Rows", h("table.grid", h("thead", head), h("tbody", rows.map(lineOf))), {
    "data-scroll": `${fullName(table)} ${firstNumber}`,
  });
}

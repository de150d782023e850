// The picker of a foreign key's field.

import { get, path, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { quoted } from "../lib/names.js";

const MOST_CHOICES = 200;
const MOST_LABELS = 2;

/** Returns a list that offers the values of a table's column to the control. Typing finds them by value or by name. */
export function choicesFor(connection, table, column, control) {
  const list = h("datalist", { id: `${control.id}-choices` });
  control.setAttribute("list", list.id);
  async function offer() {
    const { columns } = await get(path`/v1/connections/${connection.Token}/tables/${table}`);
    const labels = columns
      .filter(({ name, kind }) => kind === "text" && name !== column)
      .slice(0, MOST_LABELS)
      .map(({ name }) => name);
    const source = {
      token: connection.Token,
      table,
      types: "native",
      fields: [column, ...labels].map(quoted),
      sort: [quoted(column)],
      limit: MOST_CHOICES,
    };
    const optionOf = (row) =>
      h(
        "option",
        { value: String(row[column]) },
        labels
          .map((name) => row[name]?.slice(0, 80))
          .filter(Boolean)
          .join(" · "),
      );
    async function read(typed) {
      const tests = [{ [`${column}:startsWith`]: typed }, ...labels.map((name) => ({ [`${name}:contains`]: typed }))];
      const rows = await send("POST", path`/v1/select/${connection.Driver}`, {
        ...source,
        filter: typed ? { $or: tests } : undefined,
      });
      // A slower reply to earlier letters must not replace this one's.
      if (!typed || typed === control.value) fill(list, rows.map(optionOf));
      return rows.length;
    }
    if ((await read("")) === MOST_CHOICES) control.addEventListener("input", () => read(control.value).catch(() => {}));
  }
  // A user who may not read that table just gets no choices.
  offer().catch(() => {});
  return list;
}

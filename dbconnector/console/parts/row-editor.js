// Adding, changing and deleting one row, as far as the role and the grant allow.

import { getWithTag, path, signedLink, writeOnce } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { form, guarded, markSaved, mayDiscard } from "../lib/forms.js";
import { stringify } from "../lib/json.js";
import { findNamed, fullName } from "../lib/names.js";
import { redraw } from "../lib/places.js";
import { mayWrite } from "../lib/rights.js";
import { recordTable, shownValue } from "../lib/tables.js";
import { button, closeDialogs, confirmed, showDialog, toast } from "../lib/widgets.js";
import { columnField, isBinary } from "./row-fields.js";

const differ = (one, other) => stringify(one ?? null) !== stringify(other ?? null);

/** Returns the actions `add`, `edit`, `remove` and `fileView`, each only if it can work. Few views take a row. */
export function rowEditing(me, connection, table, isView) {
  const may = (verb) => mayWrite(me, connection, verb, (name) => Boolean(findNamed([table], name)));
  const base = path`/v1/connections/${connection.Token}/tables/${fullName(table)}/row`;
  const keyOf = (row) => `?${new URLSearchParams(table.key.map((name) => [`key[${name}]`, String(row[name])]))}`;
  const urlOf = (row) => `${base}${keyOf(row)}&types=native`;
  const write = writeOnce();

  function done(said) {
    markSaved();
    // Left open until the page is drawn anew, the form would take a second click on Save.
    closeDialogs();
    toast(said);
    redraw();
  }

  async function fileView(row, { name }) {
    const link = () => signedLink(base + path`/${name}` + keyOf(row));
    const image = h("img.stored", { src: await link(), alt: `The picture in ${name}`, onerror: () => image.remove() });
    return h(
      "div",
      image,
      button(`Download ${name}`, async () => h("a", { href: await link(), download: "" }).click()),
    );
  }

  /** Shows the form. `save` gets a function that reads the changed values, and a place for what it has to show. */
  async function showForm(title, row, save) {
    const columns = table.columns.filter((each) => !(each.identity || each.readOnly));
    const fields = columns.map((each) => columnField(connection, table, each, row[each.name]));
    const files = await Promise.all(columns.map((each) => isBinary(each) && row[each.name] && fileView(row, each)));
    const place = h("div.stack");
    async function readValues() {
      const values = await Promise.all(fields.map(([, read]) => read()));
      const changed = columns.map(({ name }, at) => [name, values[at]]).filter(([, value]) => value !== undefined);
      if (!changed.length) throw new Failure("Nothing has been changed.");
      return Object.fromEntries(changed);
    }
    const editor = guarded(
      form([fields.map(([element], at) => [element, files[at]]), place], "Save the row", () => save(readValues, place)),
    );
    const leave = async (close) => (await mayDiscard()) && close();
    showDialog(title, editor, (close) => button("Cancel", () => leave(close)));
    const dialog = editor.closest("dialog");
    dialog.addEventListener("cancel", (event) => {
      event.preventDefault();
      leave(() => dialog.close());
    });
  }

  const add = () =>
    showForm(`A new row of ${table.name}`, Object.create(null), async (readValues) => {
      const body = { token: connection.Token, table: fullName(table), types: "native", rows: [await readValues()] };
      await write("POST", path`/v1/insert/${connection.Driver}`, { body });
      done("Added the row");
    });

  async function edit(shown, closeView) {
    const url = urlOf(shown);
    const [row, tag] = await getWithTag(url);
    closeView();
    /** Saves if the row still has the tag. If not, it shows both versions, and only a button of its own overwrites. */
    async function save(readValues, place, expected = tag) {
      const values = await readValues();
      fill(place);
      try {
        await write("PATCH", url, { body: values, tag: expected });
      } catch (error) {
        if (error.code !== "precondition_failed") throw error;
        const [theirs, theirTag] = await getWithTag(url);
        const overwrite = button("Write my changes over theirs", () => save(readValues, place, theirTag), "danger");
        fill(place, bothVersions(table, row, theirs, values), h("div", overwrite));
        throw new Failure("Someone else has changed this row, so nothing was saved. Compare the two versions.");
      }
      done("Saved the row");
    }
    await showForm(`Edit the row ${table.key.map((name) => row[name]).join(", ")} of ${table.name}`, row, save);
  }

  async function remove(shown) {
    const [row, tag] = await getWithTag(urlOf(shown));
    if (table.columns.some(({ name }) => differ(row[name], shown[name])))
      throw new Failure("Someone else has changed this row. Reload the page to see it as it is now.");
    if (!(await confirmed("Delete this row?", "This cannot be undone.", "Delete it"))) return;
    await write("DELETE", base + keyOf(row), { tag });
    done("Deleted the row");
  }

  const hasKey = table.key.length > 0;
  return {
    add: !isView && may("insert") && add,
    fileView: hasKey && fileView,
    edit: hasKey && may("update") && edit,
    remove: hasKey && may("delete") && remove,
  };
}

function bothVersions(table, before, theirs, yours) {
  const isYours = ({ name }) => Object.hasOwn(yours, name);
  const shown = (column, value) => (isBinary(column) && value ? "A file" : shownValue(value));
  const columns = {
    Column: (each) => each.name,
    Theirs: (each) => shown(each, theirs[each.name]),
    Yours: (each) => (isYours(each) ? shown(each, yours[each.name]) : h("span.muted", "Theirs is kept")),
  };
  const touched = table.columns.filter((each) => isYours(each) || differ(before[each.name], theirs[each.name]));
  return recordTable("Both versions", columns, touched);
}

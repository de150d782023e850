// The page on which a table, a file and the way to read it are chosen.

import { get, path } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { bound, field, listEditor, more, row, select } from "../lib/forms.js";
import { findNamed, fullName, labeller } from "../lib/names.js";
import { chosenConnection, connectionPicker, withoutConnections } from "../lib/pickers.js";
import { addressOf } from "../lib/places.js";
import { loadableConnections, mayWrite, ROLES } from "../lib/rights.js";
import { card, failure, heading } from "../lib/widgets.js";
import { Load } from "../parts/file-load.js";

const MODES = [
  ["insert", "Add the rows"],
  ["upsert", "Update by key, and add the rest"],
  ["replace", "Replace the table's rows"],
];
const PERCENTAGES = [
  ["", "Not set"],
  ["fraction", "0.45"],
  ["number", "45"],
];
const DETECT = ["", "Detect"];

export async function loadPage({ me, params, signal }) {
  const connections = loadableConnections(me);
  const connection = chosenConnection(connections, params);
  if (!connection) return withoutConnections("Load a file", me);
  const picker = connectionPicker("load", connections, connection);
  const tables = await get(path`/v1/connections/${connection.Token}/tables`, signal).catch((error) => error);
  if (tables instanceof Error) return [heading("Load a file"), card(null, row(picker), failure(tables))];
  const labelOf = labeller(tables);
  const load = new Load(connection, params.table, (name) =>
    findNamed(tables, name) ? labelOf(findNamed(tables, name)) : name,
  );
  // Views are left out, as few of them take a file.
  const isLoadable = (each) =>
    each.type !== "view" && MODES.some(([mode]) => mayLoad(me, connection, tables, each, mode));
  const table = select(
    [["", "Choose a table"], ...tables.filter(isLoadable).map((each) => [fullName(each), labelOf(each)])],
    params.table,
  );
  table.addEventListener("input", () => {
    load.table = table.value;
    // Change the URL without navigating, which would drop the chosen file.
    history.replaceState(null, "", addressOf("load", { connection: connection.Name, table: table.value }));
  });
  const modes = bound(load.options, "mode", { options: MODES });
  function offerModes() {
    const chosen = findNamed(tables, load.table ?? "");
    const offered = MODES.filter(([mode]) =>
      chosen ? mayLoad(me, connection, tables, chosen, mode) : mode !== "replace" || me.Role >= ROLES.FULL,
    );
    for (const option of modes.options)
      option.disabled = option.hidden = !offered.some(([mode]) => mode === option.value);
    if (modes.selectedOptions[0].disabled && offered.length) [modes.value] = offered[0];
    load.options.mode = modes.value;
  }
  offerModes();
  table.addEventListener("input", offerModes);
  const choices = h(
    "div.stack",
    // A text's `change` comes as the focus leaves it, and a new check then would swallow the click that moved it.
    { onchange: (event) => event.target.matches("select") && load.check(), oninput: () => load.outdate() },
    row(picker, field("Table", table), field("Mode", modes)),
    optionsOf(load),
  );
  load.check();
  return [heading("Load a file"), card(null, fill(load.controls, choices, dropZone(load))), load.outcome];
}

function mayLoad(me, connection, tables, table, mode) {
  const verbs = mode === "replace" ? ["insert", "delete"] : [mode];
  return verbs.every((verb) => mayWrite(me, connection, verb, (name) => findNamed(tables, name) === table));
}

function optionsOf(load) {
  const { options } = load;
  const pair = (each) => [
    bound(each, "heading", { "aria-label": "Heading", placeholder: "Heading in the file" }),
    bound(each, "column", { "aria-label": "Column", placeholder: "Column, or blank to leave it out" }),
  ];
  return more(
    "Reading options",
    false,
    row(
      field(
        "Day and month",
        bound(options, "dateOrder", { options: [DETECT, ["mdy", "Month first"], ["dmy", "Day first"]] }),
      ),
      field("Decimal mark", bound(options, "decimal", { options: [DETECT, [".", "Point"], [",", "Comma"]] })),
      field("Separator", bound(options, "separator", { options: [DETECT, "comma", "semicolon", "tab", "bar"] })),
      field("Encoding", bound(options, "encoding", { placeholder: "Detect" })),
    ),
    row(
      field("Sheet", bound(options, "sheet", { placeholder: "Detect" })),
      field("Header line", bound(options, "header", { placeholder: "Detect", inputmode: "numeric" })),
      field("Text that means NULL", bound(options, "null")),
      field("Key columns, to update by", bound(options, "keys", { placeholder: "The primary key" })),
    ),
    row(
      field("45% is stored as", bound(options, "percent", { options: PERCENTAGES })),
      field("Years of two digits start at", bound(options, "century", { placeholder: "1950", inputmode: "numeric" })),
    ),
    listEditor(load.headings, { noun: "heading", blank: () => ({}), controlsOf: pair }),
  );
}

function dropZone(load) {
  const name = h("strong", "Drop a file here, or choose one");
  function take(file) {
    if (!file) return;
    load.file = file;
    name.textContent = file.name;
    // Clear the input, so that the same file can be chosen again after it is corrected.
    chooser.value = "";
    load.check();
  }
  function drag(event) {
    event.preventDefault();
    zone.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") take(event.dataTransfer.files[0]);
  }
  const chooser = h("input.hidden", { type: "file", onchange: () => take(chooser.files[0]) });
  const zone = h(
    "label.drop",
    { ondragover: drag, ondragleave: drag, ondrop: drag },
    chooser,
    name,
    h("span.muted", "CSV, Excel, Parquet, NDJSON or JSON"),
  );
  return zone;
}

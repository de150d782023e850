// Loading a file into a table: first a dry run, and then the load itself.

import { get, path, randomKey, upload } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { bound, field, listEditor, more, row, select } from "../lib/forms.js";
import { stringify } from "../lib/json.js";
import { findNamed, fullName, labeller } from "../lib/names.js";
import { chosenConnection, connectionPicker, withoutConnections } from "../lib/pickers.js";
import { addressOf, queryOf } from "../lib/places.js";
import { loadableConnections, mayWrite, ROLES } from "../lib/rights.js";
import {
  amount,
  button,
  card,
  confirmed,
  emptyState,
  failure,
  heading,
  linkButton,
  notice,
  showDialog,
  success,
} from "../lib/widgets.js";
import { howItWasRead, previewOf, problemsOf } from "../parts/load-report.js";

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
const PREVIEWED_ROWS = 10;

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
    h("span.muted", "CSV, Excel, NDJSON or JSON"),
  );
  return zone;
}

const isReadable = (file) =>
  file
    .slice(0, 1)
    .arrayBuffer()
    .then(
      () => true,
      () => false,
    );

class Load {
  options = { mode: "insert" };
  headings = [];
  file = null;
  controls = h("div.stack", {
    "data-question": "Leave during the load?",
    "data-loss": "The load goes on. Keep this tab open, and it will tell you how the load has ended.",
  });
  outcome = h("div.stack");
  // The latest job. Only its outcome is shown, and that of an earlier job is ignored.
  #latest = null;

  constructor(connection, table, labelOf) {
    this.connection = connection;
    this.table = table;
    this.labelOf = labelOf;
  }

  outdate() {
    if (!this.file) return;
    this.#latest = null;
    fill(
      this.outcome,
      notice(
        h("p", "The options have changed."),
        button("Check again", () => this.check()),
      ),
    );
  }

  async check() {
    if (!(this.table && this.file)) {
      this.#latest = null;
      fill(
        this.outcome,
        emptyState(
          this.table ? "Now choose a file" : "Choose a table and a file",
          "The file is checked first. Nothing changes until you say so.",
        ),
      );
      return;
    }
    const job = {
      file: this.file,
      table: this.table,
      label: this.labelOf(this.table),
      query: this.#query(),
      key: randomKey(),
    };
    await this.#run(job, true, (read) => {
      const [rows, deleted] = [amount(read.Loaded, "row"), read.Deleted && amount(read.Deleted, "row")];
      const start = async () => {
        if (
          read.mode === "replace" &&
          !(await confirmed(
            `Replace the rows of ${job.label}?`,
            `All of its rows will be deleted: ${deleted || "none"} at the check. This cannot be undone.`,
            "Replace them",
          ))
        )
          return;
        if (
          read.mode === "upsert" &&
          !(await confirmed(
            `Update ${job.label}?`,
            "Rows with the same keys will be overwritten. This cannot be undone.",
            "Update them",
          ))
        )
          return;
        await this.#write(job);
      };
      return success(
        h("p", `The file is good: ${rows} can be loaded${deleted ? `, in place of ${deleted}` : ""}.`),
        button(`Load ${rows}`, start, "primary"),
      );
    });
  }

  async #write(job) {
    // Lock the form, so that it still shows what is being written when its outcome comes.
    this.controls.inert = true;
    // Closing the tab now would hide a failure.
    this.controls.classList.add("unsaved");
    const href = addressOf("data", { connection: this.connection.Name, table: job.table });
    await this.#run(job, false, (read) =>
      success(
        h(
          "p",
          `Loaded ${amount(read.Loaded, "row")} into ${job.label}${read.mode === "replace" ? `, in place of ${amount(read.Deleted, "row")}` : ""}.`,
        ),
        linkButton("See the table", href),
      ),
    );
    this.controls.inert = false;
    this.controls.classList.remove("unsaved");
    if (this.outcome.isConnected) this.outcome.querySelector("a, button")?.focus();
    else showDialog(`The load of ${job.file.name} has ended`, this.outcome);
  }

  #query() {
    const named = this.headings.filter((each) => each.heading);
    const mapped = named.filter((each) => each.column).map((each) => [each.heading, each.column]);
    const ignored = named.filter((each) => !each.column).map((each) => each.heading);
    const keys = this.options.mode === "upsert" ? this.options.keys : null;
    return {
      ...this.options,
      keys,
      columns: mapped.length ? stringify(Object.fromEntries(mapped)) : null,
      ignore: ignored.length ? stringify(ignored) : null,
    };
  }

  async #run(job, dryRun, verdictOf) {
    const bar = h("progress", { max: 1, value: 0, "aria-label": "Progress" });
    const step = h("p", "Sending the file…");
    function onProgress(share) {
      bar.value = share;
      if (share < 1) return;
      bar.removeAttribute("value");
      step.textContent = dryRun ? "Checking every row…" : "Writing the rows…";
    }
    this.#latest = bar;
    fill(this.outcome, notice(step, bar));
    const url =
      path`/v1/connections/${this.connection.Token}/tables/${job.table}/rows` +
      queryOf({ ...job.query, dryRun, preview: dryRun ? PREVIEWED_ROWS : null });
    const shown = await upload(url, job.file, dryRun ? {} : { "Idempotency-Key": job.key }, onProgress).then(
      (read) => [verdictOf(read), previewOf(read), howItWasRead(read)],
      (error) => this.#failed(error, job, dryRun),
    );
    if (this.#latest === bar) fill(this.outcome, shown);
  }

  async #failed(error, job, dryRun) {
    // A browser refuses to read a file that has changed since it was chosen, and reports that as a network failure.
    if (!error.code && !(await isReadable(job.file)))
      return failure(
        new Failure(`${job.file.name} has been saved again or moved since you chose it. Choose it again.`),
      );
    const { problems, read } = error.details ?? {};
    if (problems)
      return [
        failure(error, h("p", "Mend these lines, and drop the file again.")),
        problemsOf(error.details),
        howItWasRead(read),
      ];
    if (dryRun || error.isUndone)
      return failure(
        error,
        button("Check again", () => this.check()),
      );
    // A retry sends the same Idempotency-Key, so a load that did go through is not done twice.
    return failure(
      error,
      button("Ask again", () => this.#write(job)),
    );
  }
}

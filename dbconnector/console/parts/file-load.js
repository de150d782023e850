// One file on its way into a table: its dry run, the load itself, and their outcomes.

import { path, randomKey, upload } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { stringify } from "../lib/json.js";
import { addressOf, queryOf } from "../lib/places.js";
import {
  amount,
  button,
  confirmed,
  emptyState,
  failure,
  linkButton,
  notice,
  showDialog,
  success,
} from "../lib/widgets.js";
import { howItWasRead, previewOf, problemsOf } from "./load-report.js";

const PREVIEWED_ROWS = 10;

const isReadable = (file) =>
  file
    .slice(0, 1)
    .arrayBuffer()
    .then(
      () => true,
      () => false,
    );

export class Load {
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

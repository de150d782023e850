// Shows how a loaded file was read, and what is wrong with it.

import { h } from "../lib/dom.js";
import { entriesOf, keysOf } from "../lib/json.js";
import { recordTable, scroller, shownValue, valueCell } from "../lib/tables.js";
import { card, facts } from "../lib/widgets.js";
import { inScreenWords } from "../lib/wording.js";

const SIGNS = {
  ",": "comma",
  ";": "semicolon",
  "\t": "tab",
  "|": "bar",
  ".": "point",
  mdy: "month first",
  dmy: "day first",
};

const inWords = (sign) => SIGNS[sign] ?? sign;

export function howItWasRead(read) {
  const headings = [...entriesOf(read.columns), ...read.ignored.map((heading) => [heading, null])];
  const columns = {
    Heading: ([heading]) => heading,
    Column: ([, column]) => column ?? h("span.muted", "left out"),
    "Read with": ([, column]) =>
      inWords(read.dateOrder?.[column]) ?? (read.decimal?.[column] && `decimal ${inWords(read.decimal[column])}`),
  };
  const about = facts([
    ["Format", read.format.toUpperCase() + (read.gzip ? ", gzipped" : "")],
    ["Encoding", read.encoding],
    ["Separator", inWords(read.separator)],
    ["Sheet", read.sheet],
    ["Header", read.header && `line ${read.header}`],
    ["Empty rows", read.emptyRows || undefined],
    ["Total rows left out", read.totalRows?.join(", ")],
  ]);
  return card("How it was read", about, recordTable("Headings", columns, headings));
}

export function previewOf({ preview }) {
  if (!preview?.length) return null;
  const names = [...new Set(preview.flatMap((each) => keysOf(each.values)))];
  const head = h(
    "tr",
    ["Line", ...names].map((name) => h("th", { scope: "col" }, name)),
  );
  // A row of a JSON file can lack a column that the others have.
  const cellOf = (value) => valueCell(value, value === undefined ? h("span.muted", "the default") : undefined);
  const lineOf = ({ line, values }) =>
    h(
      "tr",
      h("td.muted", line),
      names.map((name) => cellOf(values[name])),
    );
  const table = h("table.grid", h("thead", head), h("tbody", preview.map(lineOf)));
  return card(
    "The first rows, as they were read",
    h(
      "p.muted",
      "A date shows its year, then its month, then its day. A number is rounded to its column's decimals when it is stored.",
    ),
    scroller("Preview", table),
  );
}

export function problemsOf({ problems, total }) {
  const columns = {
    Line: (each) => each.line,
    Column: (each) => each.column,
    Value: (each) => each.value !== null && h("code", shownValue(each.value)),
    Problem: (each) => inScreenWords(each.reason),
  };
  const rest = total > problems.length && h("p.muted", `These are the first ${problems.length}.`);
  return card("Problems", recordTable("Problems by line", columns, problems), rest);
}

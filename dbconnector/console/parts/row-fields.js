// The fields of one row, each fit for its column's type.

import { requirePlainDate } from "../lib/dates.js";
import { h } from "../lib/dom.js";
import { checkbox, codeArea, field, input, jsonIn, select } from "../lib/forms.js";
import { parse, stringify } from "../lib/json.js";
import { choicesFor } from "./row-choices.js";

export const isBinary = ({ kind }) => kind === "binary";
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?$/;
const asText = (value) => (value == null ? "" : typeof value === "string" ? value : stringify(value));

function base64Of(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",").at(-1));
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}

function controlFor(column, text) {
  const { type, kind } = column;
  if (isBinary(column)) return h("input", { type: "file" });
  if (kind === "boolean" && ["", "true", "false"].includes(text))
    return select(
      [
        ["", ""],
        ["true", "Yes"],
        ["false", "No"],
      ],
      text,
    );
  if (column.choices) return select([...new Set(["", text, ...column.choices])], text);
  if (kind === "date" && /^(\d{4}-\d\d-\d\d)?$/.test(text)) return input({ type: "date", value: text });
  // An <input> would drop a text's line breaks.
  if (/^(xml|\w+\(max\)|(medium|long|n)text)$/i.test(type) || /[\r\n]/.test(text)) return codeArea(text, { rows: 3 });
  const placeholder = kind === "timestamp" && "2026-03-14 09:30";
  return input({ value: text, placeholder, inputmode: ["integer", "decimal", "float"].includes(kind) && "decimal" });
}

/** Returns a typed text as the value to store, changed from the stored one in no more than was typed. */
function typedValue({ name, kind, choices }, stored, text) {
  requirePlainDate(name, kind, text);
  if (text === "" && (kind !== "text" || choices)) return null;
  // A column with no type would keep a number's digits as text.
  if (kind === "any" && typeof stored !== "string" && NUMBER.test(text)) return parse(text);
  // A <textarea> turns each CRLF into LF.
  return typeof stored === "string" && stored.includes("\r\n") ? text.replaceAll("\n", "\r\n") : text;
}

function hintFor({ description, type, kind, nullable, timeZone }) {
  const zone = kind === "timestamp" && timeZone && `in ${timeZone} time, unless it ends in Z or an offset`;
  return [description, type, zone, !nullable && "needed, unless it has a default"].filter(Boolean).join(" · ");
}

/** Returns a column's field, and a function that reads its value, or undefined if that has not been touched. */
export function columnField(connection, table, column, stored) {
  const isDocument = ["json", "array", "shape"].includes(column.kind);
  const control = isDocument
    ? codeArea(stored == null ? "" : stringify(stored, ""), { rows: 3 })
    : controlFor(column, isBinary(column) ? "" : asText(stored));
  const untouched = control.value;
  let isNull = stored === null;
  const nullBox =
    column.nullable &&
    checkbox(`${column.name} is NULL`, isNull, (isOn) => {
      isNull = isOn;
    });
  control.addEventListener("input", () => {
    isNull = false;
    if (nullBox) nullBox.querySelector("input").checked = false;
  });
  const element = field(column.name, control, hintFor(column));
  const relation = table.relations.find((each) => each.one && Object.hasOwn(each.on, column.name));
  element.append(
    ...[
      relation && control.matches("input") && choicesFor(connection, relation.table, relation.on[column.name], control),
      nullBox,
    ].filter(Boolean),
  );
  function read() {
    if (isNull) return stored === null ? undefined : null;
    if (isBinary(column)) return control.files[0] && base64Of(control.files[0]);
    if (control.value === untouched && stored !== null) return undefined;
    if (isDocument) return control.value ? jsonIn(control, column.name) : null;
    return typedValue(column, stored, control.value);
  }
  return [element, read];
}

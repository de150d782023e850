// A filter as a list of conditions that must all hold, and the editor of one.

import { requirePlainDate, spanOfDay } from "../lib/dates.js";
import { h } from "../lib/dom.js";
import { bound, listEditor } from "../lib/forms.js";
import { entriesOf, isNumber, isObject, keysOf, stringify } from "../lib/json.js";
import { asTyped, listIn } from "../lib/lists.js";
import { findNamed, quoted } from "../lib/names.js";

// For each operator: its label, and what stands before and after the column in a filter's key.
const OPERATORS = {
  eq: ["is", "", ":eq"],
  ne: ["is not", "!", ":eq"],
  in: ["is one of"],
  contains: ["contains", "", ":contains"],
  startsWith: ["starts with", "", ":startsWith"],
  endsWith: ["ends with", "", ":endsWith"],
  gt: ["is above", "", ":gt"],
  gte: ["is at least", "", ":gte"],
  lt: ["is below", "", ":lt"],
  lte: ["is at most", "", ":lte"],
  null: ["is NULL", "", ""],
  notNull: ["is not NULL", "!", ""],
  claim: ["is the claim", "", ""],
};
const HINTS = { ne: "NULL is left out too", in: "With commas" };
const takesValue = ({ op }) => op !== "null" && op !== "notNull";
export const isUnfinished = (condition) =>
  takesValue(condition) && !condition.written && (condition.value ?? "") === "";

export const isCondition = (each) =>
  isObject(each) && typeof each.column === "string" && Object.hasOwn(OPERATORS, each.op);

/** Returns a condition on a timestamp in which a day stands for all of it, or null if it is no such condition. */
function onWholeDay({ column, op, value }) {
  const [start, end] = spanOfDay(value) ?? [];
  if (!start) return null;
  const [from, before] = [(day) => ({ [`${column}:gte`]: day }), (day) => ({ [`${column}:lt`]: day })];
  // Tables use the last day of all to mean "no end", and it has no day after it.
  const [upToIt, afterIt] = end ? [before(end), from(end)] : [{ [`!${column}`]: null }, { [column]: [] }];
  const whole = { eq: { ...from(start), ...upToIt }, ne: { $or: [before(start), afterIt] } };
  return { ...whole, gt: afterIt, lte: upToIt }[op] ?? null;
}

/** Returns the filter. By the table's `columns`, dates are read as people mean them. */
export function filterOf(conditions, columns) {
  return conditions.map((each) => {
    if (each.written) return each.written;
    if (each.op === "in")
      return {
        $or: listIn(String(each.value ?? "")).flatMap((value) => filterOf([{ ...each, op: "eq", value }], columns)),
      };
    const kind = takesValue(each) && each.op !== "claim" && findNamed(columns, quoted(each.column))?.kind;
    requirePlainDate(each.column, kind, each.value);
    const span = kind === "timestamp" && onWholeDay(each);
    if (span) return span;
    const [, prefix, suffix] = OPERATORS[each.op];
    const value = each.op === "claim" ? { $claim: each.value } : takesValue(each) ? (each.value ?? "") : null;
    return { [prefix + each.column + suffix]: value };
  });
}

/** Returns "is one of" for an $or of values of one column, or else null. */
function oneOfIn(branches) {
  const read = branches.every(isObject) ? branches.map((each) => conditionsOf([each])) : [];
  const column = read[0]?.[0]?.column;
  const fits = (each) => each?.length === 1 && each[0].column === column && each[0].op === "eq";
  return column && read.every(fits) ? { column, op: "in", value: asTyped(read.map(([each]) => each.value)) } : null;
}

function conditionOf(key, value) {
  if (key === "$or" && Array.isArray(value)) return oneOfIn(value);
  const [, prefix, column, suffix = ""] = key.match(/^(!?)(.*?)(:\w+)?$/s);
  const isPlain =
    isNumber(value) || typeof value === "boolean" || (typeof value === "string" && (suffix || !/^%|%$/.test(value)));
  if (/^[$^]/.test(column)) return null;
  if (value === null && !suffix) return { column, op: prefix ? "notNull" : "null" };
  if (isObject(value) && keysOf(value).join() === "$claim" && key === column)
    return { column, op: "claim", value: value.$claim };
  const op = Object.keys(OPERATORS).find(
    (name) => OPERATORS[name][1] === prefix && OPERATORS[name][2] === (suffix || ":eq"),
  );
  return op && isPlain ? { column, op, value } : null;
}

/** Returns a filter's conditions, or null if the editor cannot show them all. Unedited ones are saved as written. */
export function conditionsOf(filter) {
  const read = filter.flatMap(entriesOf).map(([key, value]) => [conditionOf(key, value), { [key]: value }]);
  return read.every(([condition]) => condition)
    ? read.map(([condition, written]) => ({ ...condition, written }))
    : null;
}

/** Returns a filter in the editor's words, or as JSON if the editor cannot show it. */
export function filterInWords(filter) {
  const parts = [filter].flat();
  const inWords = (each) => [each.column, OPERATORS[each.op][0], ...(takesValue(each) ? [each.value] : [])].join(" ");
  return (parts.every(isObject) && conditionsOf(parts)?.map(inWords).join(" and ")) || stringify(filter);
}

export function conditionEditor(conditions, columns, { forGrant = false, onChange } = {}) {
  const operators = Object.entries(OPERATORS).filter(([name]) => forGrant || name !== "claim");
  function controlsOf(condition) {
    const controls = [
      bound(condition, "column", { "aria-label": "Column", options: [...new Set([...columns, condition.column])] }),
      bound(condition, "op", { "aria-label": "Operator", options: operators.map(([name, [words]]) => [name, words]) }),
      bound(condition, "value", { "aria-label": "Value", placeholder: "Value" }),
    ];
    const hint = h("small");
    function fit() {
      hint.textContent = HINTS[condition.op] ?? "";
      controls[2].hidden = !takesValue(condition);
      controls[2].required = condition.op === "in" || (forGrant && takesValue(condition) && !condition.written);
    }
    for (const control of controls) {
      control.addEventListener("input", () => {
        condition.written = undefined;
        fit();
      });
    }
    fit();
    return [controls, hint];
  }
  return listEditor(conditions, {
    noun: "condition",
    blank: () => ({ column: columns[0], op: "eq" }),
    controlsOf,
    onChange,
  });
}

// Tells in words how a grant has changed.

import { entriesOf } from "../lib/json.js";
import { filterInWords } from "./conditions.js";

function tableInWords([name, { allow = ["select"], fields, hide, filter }]) {
  const limits = [
    fields && `only the columns ${[fields].flat().join(", ")}`,
    hide && `without ${[hide].flat().join(", ")}`,
    filter && `only rows in which ${filterInWords(filter)}`,
  ];
  const table = name === "*" ? "every other table" : name;
  return [`${[allow].flat().join(", ") || "nothing"} on ${table}`, ...limits.filter(Boolean)].join("; ");
}

function partsOf(scope) {
  if (scope === undefined) return [];
  if (scope === null) return ["the whole connection"];
  return [
    ...entriesOf(scope.tables ?? {}).map(tableInWords),
    ...(scope.statements ?? []).map((name) => `the statement ${name}`),
    ...(scope.procedures ?? []).map((name) => `the procedure ${name}`),
  ];
}

/** Returns a sentence for each part that is new or gone. A null scope is a whole grant, and undefined is no grant. */
export function scopeChanges(before, after) {
  const [had, has] = [partsOf(before), partsOf(after)];
  return [
    ...has.filter((each) => !had.includes(each)).map((each) => `Now has ${each}`),
    ...had.filter((each) => !has.includes(each)).map((each) => `Before, had ${each}`),
  ];
}

// Lists of values, as people type them.

import { parse, stringify } from "./json.js";

/** Parses a list: values with commas between them, or a JSON array, in which a value can hold a comma. */
export function listIn(text) {
  try {
    if (text.startsWith("[")) return parse(text);
  } catch {
    // The text is not JSON, but a value that begins with a bracket.
  }
  return text
    .split(",")
    .map((each) => each.trim())
    .filter(Boolean);
}

export function asTyped(value) {
  if (!Array.isArray(value)) return String(value ?? "");
  const plain = value.join(", ");
  return stringify(listIn(plain)) === stringify(value.map(String)) ? plain : stringify(value);
}

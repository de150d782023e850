// Dates as people type them.

import { Failure } from "./failures.js";

const DAY = /^(\d{4})(?:[-/](\d\d?)[-/](\d\d?)|(\d\d)(\d\d))$/;
const YEAR_FIRST = /^\d{4}([-/]?\d|$)/;

/** Throws unless a date or a timestamp begins with its year, as the service would read 03/04 with its month first. */
export function requirePlainDate(name, kind, value) {
  const text = String(value ?? "").trim();
  if (["date", "timestamp"].includes(kind) && /\d/.test(text) && !YEAR_FIRST.test(text))
    throw new Failure(`For ${name}, write the year first, as in 2024-03-14.`);
}

/** Returns the first moment of a typed day, and that of the next day if there is one. Returns null for any other value. */
export function spanOfDay(value) {
  const [year, month, day] = (String(value).trim().match(DAY) ?? []).slice(1).filter(Boolean);
  if (!year) return null;
  const start = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
  const later = (days) => new Date(Date.parse(start) + days * 86_400_000).toJSON()?.slice(0, 10);
  if (later(0) !== start) throw new Failure(`There is no such day as ${value}.`);
  return [start, start === "9999-12-31" ? null : later(1)];
}

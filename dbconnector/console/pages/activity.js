// What the service is doing, and who has changed what.

import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { bound, field, form, row } from "../lib/forms.js";
import { entriesOf, isObject, stringify } from "../lib/json.js";
import { addressOf, go, queryOf } from "../lib/places.js";
import { roleName } from "../lib/rights.js";
import { recordTable } from "../lib/tables.js";
import { badge, card, emptyState, failure, heading, linkButton, time } from "../lib/widgets.js";
import { liveCharts } from "../parts/live-charts.js";
import { requestsCard } from "../parts/requests.js";
import { scopeChanges } from "../parts/scope-changes.js";

const PAGE = 25;
const LONGEST_INLINE = 60;
const KINDS = {
  user: ["create", "update", "disable"],
  connection: ["create", "update", "disable"],
  grant: ["create", "update", "revoke"],
  statement: ["create", "update", "delete"],
  key: ["create", "revoke", "rotate"],
  request: ["cancel"],
};
const ACTIONS = Object.entries(KINDS).flatMap(([kind, verbs]) => [
  [kind, `${kind}: any`],
  ...verbs.map((verb) => `${kind}.${verb}`),
]);

export async function activityPage({ params, signal }) {
  const { actor, action, user, connection, since, until } = params;
  const filters = { actor, action, user, connection, since, until };
  const page = Number(params.page) || 0;
  const trail = await entriesFor(filters, page, signal).then((entries) => trailView(entries, filters, page), failure);
  return [
    heading("Activity"),
    liveCharts(signal),
    requestsCard(signal),
    card("Audit trail", filterForm(filters), trail),
  ];
}

async function entriesFor(filters, page, signal) {
  // Days are in the viewer's time zone, and the range includes the whole of its last day.
  const startOf = (day, later) => {
    const [year, month, date] = day.split("-").map(Number);
    return new Date(year, month - 1, date + later).toJSON() ?? day;
  };
  const span = { since: filters.since && startOf(filters.since, 0), until: filters.until && startOf(filters.until, 1) };
  return get(`/v1/audit${queryOf({ ...filters, ...span, page, limit: PAGE })}`, signal).catch((error) =>
    error.code === "not_found" ? [] : Promise.reject(error),
  );
}

function filterForm(filters) {
  const typed = { ...filters };
  const fields = row(
    field("Made by", bound(typed, "actor")),
    field("Action", bound(typed, "action", { options: [["", "Any"], ...ACTIONS] })),
    field("User", bound(typed, "user")),
    field("Connection", bound(typed, "connection")),
    field("From", bound(typed, "since", { type: "date" })),
    field("To", bound(typed, "until", { type: "date" })),
  );
  const clear = Object.values(filters).some(Boolean) && linkButton("Clear", addressOf("activity"));
  return form(fields, "Filter", () => go("activity", typed), clear);
}

function grantChangesOf({ Action, Changes }) {
  if (Action === "grant.revoke") return "Lost the grant";
  const { from = null, to = null } = Changes.Scope ?? {};
  const told = scopeChanges(Action === "grant.create" ? undefined : from, to);
  return told.map((text) => h("div", text));
}

function changesOf(entry) {
  if (entry.Action.startsWith("grant.")) return grantChangesOf(entry);
  const changes = entriesOf(entry.Changes).map(([key, change]) => {
    if (change?.keys) return `${key}: changed ${change.keys.join(", ")}`;
    const inWords = (side) => (key === "Role" && roleName(side)) || stringify(side ?? null);
    const sides = isObject(change) ? [change.from, change.to].slice(change.from === null ? 1 : 0) : null;
    return `${key}: ${sides ? sides.map(inWords).join(" → ") : change}`;
  });
  const lines = changes.map((text) => h("div", h("code", text)));
  return changes.join().length <= LONGEST_INLINE
    ? lines
    : h("details", h("summary", Object.keys(entry.Changes).join(", ")), lines);
}

function trailView(entries, filters, page) {
  const pager = (text, to) =>
    h("a.button", { href: addressOf("activity", { ...filters, page: to || null }), "data-focus": text }, text);
  const columns = {
    Time: (each) => time(each.Time),
    "Made by": (each) => [
      each.Actor,
      h("br"),
      h("small", [each.ActorSubject, each.ActorKey, each.Address].filter(Boolean).join(" · ")),
    ],
    Action: (each) => badge(each.Action),
    On: (each) => [each.User, each.Connection, each.Statement, each.Key?.Name].filter(Boolean).join(" · "),
    Changes: changesOf,
  };
  return [
    entries.length
      ? recordTable("Changes", columns, entries)
      : emptyState("No change matches", "Check the names, or clear a filter."),
    h("div.actions.end", page > 0 && pager("Newer", page - 1), entries.length === PAGE && pager("Older", page + 1)),
  ];
}

// Grants: who holds a connection, and how much of it.

import { get, path, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import {
  field,
  form,
  guarded,
  hasUnsavedWork,
  jsonArea,
  jsonIn,
  markSaved,
  radios,
  row,
  select,
} from "../lib/forms.js";
import { isObject, keysOf, parse, stringify } from "../lib/json.js";
import { chosenConnection, withoutConnections } from "../lib/pickers.js";
import { addressOf, go } from "../lib/places.js";
import { ROLES, roleFor, roleName } from "../lib/rights.js";
import { button, card, confirmed, failure, heading, notice, showDialog, toast } from "../lib/widgets.js";
import { holdersOf } from "../parts/holders.js";
import { finished, fitsForm, scopeForm } from "../parts/scope-editor.js";

const EXTENTS = [
  ["narrow", "Only what is ticked"],
  ["whole", "The whole connection"],
];

export async function grantsPage({ me, params, signal }) {
  const connection = chosenConnection(me.Connections, params);
  if (!connection) return withoutConnections("Grants", me);
  const url = path`/v1/connections/${connection.Token}`;
  const [users, grants] = await Promise.all([get("/v1/users", signal), get(`${url}/users`, signal)]);
  const user = users.find((each) => String(each.ID) === params.user);
  function picker(label, key, options, chosen) {
    function onchange({ target }) {
      go("grants", { connection: connection.Name, user: params.user, [key]: target.value });
      // The user may choose to stay on an unsaved form. The picker must then still show whose grant it is.
      if (hasUnsavedWork()) target.value = chosen;
    }
    return field(label, select(options, chosen, { onchange, "data-focus": key }));
  }
  const pickers = row(
    picker(
      "Connection",
      "connection",
      me.Connections.map((each) => each.Name),
      connection.Name,
    ),
    picker(
      "User",
      "user",
      [
        ["", "Choose a user"],
        ...users.map((each) => [String(each.ID), each.Username + (each.Enabled ? "" : " (disabled)")]),
      ],
      params.user,
    ),
  );
  const grant = grants.find((each) => each.userid === user?.ID);
  return [
    heading("Grants"),
    h("div.narrow.wider", pickers),
    user ? grantEditor(connection, user, grant, await catalogOf(url, signal)) : holdersOf(connection, grants, users),
  ];
}

/** Fetches what can be granted. A database error is returned, so a grant can still be edited as JSON or revoked. */
async function catalogOf(url, signal) {
  const statements = await get(`${url}/statements`, signal);
  try {
    const [tables, procedures] = await Promise.all([get(`${url}/tables`, signal), get(`${url}/procedures`, signal)]);
    return { tables, procedures, statements };
  } catch (error) {
    return { tables: [], procedures: [], statements, error };
  }
}

/** Returns a warning for each verb of the scope that the user's role does not reach. */
function beyondRole(user, scope) {
  const verbs = new Set(Object.values(scope?.tables ?? {}).flatMap((entry) => entry?.allow ?? []));
  const unreached = [...verbs].filter((verb) => user.Role < roleFor(verb));
  return unreached.map((verb) => `To ${verb}, ${user.Username} also needs the role ${roleName(roleFor(verb))}`);
}

function grantEditor(connection, user, grant, catalog) {
  const url = path`/v1/connections/${connection.Token}/user/${user.ID}`;
  const textOf = (each) => each && stringify(each.Scope ?? null);
  const stored = textOf(grant);
  const narrowing = h("div.stack");
  let isWhole = stored === "null";
  let readScope;

  function asJson(scope, reason) {
    const area = jsonArea(scope, { rows: 14 });
    readScope = () => jsonIn(area, "The scope");
    fill(
      narrowing,
      reason && notice(reason),
      field("Scope as JSON", area),
      h(
        "div",
        button("Use the form", () => show(readScope(), true), "quiet"),
      ),
    );
    return area;
  }

  function show(scope, takesFocus) {
    if (fitsForm(scope, catalog)) {
      readScope = () => finished(scope);
      fill(
        narrowing,
        scopeForm(connection, scope, catalog),
        h(
          "div",
          button("Edit as JSON", () => asJson(finished(scope)).focus(), "quiet"),
        ),
      );
    } else {
      asJson(scope, "The form cannot show all of this scope, so it is edited as JSON.");
    }
    if (takesFocus) narrowing.querySelector("input, textarea, button").focus();
  }

  function chooseExtent(extent) {
    isWhole = extent === "whole";
    fill(shown, !isWhole && narrowing);
  }

  async function save() {
    const scope = isWhole ? null : readScope();
    if (!(isWhole || isObject(scope))) throw new Failure("The scope must be a JSON object.");
    const consequence = `${user.Username} can then reach every table and row that their role allows.`;
    if (isWhole && grant?.Scope && !(await confirmed("Drop the narrowing?", consequence, "Grant all of it"))) return;
    const latest = await get(path`/v1/connections/${connection.Token}/users`);
    if (textOf(latest.find((each) => each.userid === user.ID)) !== stored)
      throw new Failure("Someone has changed this grant meanwhile. Reload the page to see it as it is now.");
    // A body with no key would grant the whole connection.
    const body = scope && (keysOf(scope).length ? scope : { tables: {} });
    const reply = stringify(scope) !== stored && (await send("POST", url, body));
    const warnings = [...beyondRole(user, scope), ...(reply.warnings ?? [])];
    markSaved();
    if (warnings.length)
      await showDialog(
        "It is saved, but may not work as meant",
        h(
          "ul",
          warnings.map((each) => h("li", each)),
        ),
      );
    toast(`Saved the grant of ${user.Username}`);
    go("grants", { connection: connection.Name });
  }

  async function revoke() {
    const consequence = `${user.Username} loses ${connection.Name} at once, and its narrowing is gone.`;
    if (!(await confirmed("Revoke this grant?", consequence, "Revoke it"))) return;
    await send("DELETE", url);
    markSaved();
    toast(`Revoked the grant of ${user.Username}`);
    go("grants", { connection: connection.Name });
  }

  show(parse(grant?.Scope ? stored : "{}"));
  const shown = h("div", !isWhole && narrowing);
  const role =
    user.Role >= ROLES.ADMIN
      ? "uses every connection whole, whatever its grants say."
      : "still limits what a grant allows.";
  const about = h(
    "p.muted",
    "The role ",
    h("a", { href: addressOf("users", { user: user.ID }) }, roleName(user.Role)),
    ` ${role}`,
  );
  const fields = [
    about,
    radios("It covers", EXTENTS, isWhole ? "whole" : "narrow", chooseExtent),
    catalog.error && failure(catalog.error),
    shown,
  ];
  const title = grant ? `The grant of ${user.Username}` : `A new grant for ${user.Username}`;
  const editor = guarded(form(fields, "Save the grant", save, grant && button("Revoke", revoke, "danger")));
  return card(title, editor);
}

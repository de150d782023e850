// Connections: adding, changing and testing one, and who holds it.

import { get, getWithTag, path, request, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { bound, field, form, guarded, hasUnsavedWork, markSaved, mayDiscard, row } from "../lib/forms.js";
import { searchable } from "../lib/pickers.js";
import { addressOf, go, redraw } from "../lib/places.js";
import { recordTable } from "../lib/tables.js";
import {
  backLink,
  badge,
  button,
  card,
  confirmed,
  copyable,
  emptyState,
  failure,
  heading,
  linkButton,
  notice,
  success,
  toast,
} from "../lib/widgets.js";
import { inScreenWords } from "../lib/wording.js";
import { connectionStringFields, ENGINES, readConnectionString } from "../parts/connection-string.js";
import { holdersOf } from "../parts/holders.js";

// The connection that has just been saved. Its page tests it automatically.
let justSaved = null;

export async function connectionsPage({ params, signal }) {
  const back = backLink("Connections", addressOf("connections"));
  if (params.new)
    return [
      back,
      heading("New connection"),
      h("div.columns", card(null, connectionForm({ Name: "", Description: "" }))),
    ];
  const connections = await get("/v1/connections?all=true", signal);
  if (params.connection) {
    const connection = connections.find((each) => each.Name === params.connection);
    if (!connection) throw new Failure(`There is no connection named ${params.connection}.`);
    return [back, await connectionView(connection.Token, signal)];
  }
  const valuesOf = (connection) => readConnectionString(connection.ConnectionString).values;
  const columns = {
    Name: ({ Name }) => h("a", { href: addressOf("connections", { connection: Name }) }, Name),
    Engine: (each) => {
      const { secret, driver } = valuesOf(each);
      if (!each.ConnectionString) return badge("sealed", "warn");
      return secret ? badge(`secret ${secret}`) : (ENGINES[driver] ?? driver);
    },
    Database: (each) => [valuesOf(each).host, valuesOf(each).database].filter(Boolean).join(" / "),
    Description: (each) => each.Description,
    State: (each) => (each.Enabled ? badge("enabled", "good") : badge("disabled", "warn")),
  };
  return [
    heading("Connections", linkButton("Add a connection", addressOf("connections", { new: 1 }), "primary")),
    connections.length
      ? searchable(
          "Find a connection",
          connections,
          (each) => each.Name,
          (found) => recordTable("Connections", columns, found),
        )
      : emptyState("There is no connection yet", "Add one. Its callers then never see a host or a password."),
  ];
}

async function connectionView(token, signal) {
  const url = path`/v1/connections/${token}`;
  const [[connection], tag] = await getWithTag(url, signal);
  const { Name, Token, Enabled } = connection;
  const [grants, users] = await Promise.all([get(`${url}/users`, signal), get("/v1/users", signal)]);
  const verdict = h("div");
  async function test() {
    if (hasUnsavedWork()) return fill(verdict, notice("The fields have changed. Press Save and test to try them."));
    fill(verdict, notice("Connecting…"));
    const passed = (found) =>
      success(
        h("p", `It works. A round trip takes ${found.roundTripMs} ms.`),
        h("p.muted", `${found.version}. Its clock says ${found.clock}.`),
        found.warnings?.map((each) => h("p", inScreenWords(each))),
        found.driver === "sqlite" &&
          h("p", "SQLite creates a file that is missing. If it has no tables, check its name."),
        found.untestedDriver && h("p", `The driver ${found.untestedDriver} is not among the tested ones.`),
      );
    fill(
      verdict,
      await send("POST", `${url}/test`).then(passed, (error) =>
        failure(error, h("p", "Mend the fields below, and save.")),
      ),
    );
  }
  async function toggle() {
    if (
      Enabled &&
      !(await confirmed(`Disable ${Name}?`, "Every caller of it is refused until you enable it again.", "Disable"))
    )
      return;
    if (!(await mayDiscard("Go on without saving the form?", "Go on"))) return;
    await send("PATCH", url, { enabled: !Enabled });
    redraw();
  }
  if (justSaved === Name) test();
  justSaved = null;
  const browse = Enabled && linkButton("Browse its data", addressOf("data", { connection: Name }));
  const grant = Enabled && h("div", linkButton("Grant it to a user", addressOf("grants", { connection: Name })));
  return [
    heading(
      Name,
      button("Test", test),
      browse,
      button(Enabled ? "Disable" : "Enable", toggle, Enabled ? "danger" : ""),
    ),
    !Enabled && notice("This connection is disabled, so every caller of it is refused."),
    verdict,
    h(
      "div.columns",
      card(null, h("div", { oninput: () => fill(verdict) }, connectionForm(connection, tag))),
      h(
        "div.stack",
        card("connToken", copyable(Token, "Copy")),
        card("Who holds it", holdersOf(connection, grants, users), grant),
      ),
    ),
  ];
}

function connectionForm(connection, tag) {
  const typed = { name: connection.Name, description: connection.Description };
  const [fields, readString] = connectionStringFields(connection.ConnectionString);
  async function save() {
    const body = { ...typed, connectionString: readString() };
    await (connection.Token
      ? request("PATCH", path`/v1/connections/${connection.Token}`, { body, tag })
      : send("POST", "/v1/connections", body));
    markSaved();
    justSaved = typed.name.trim();
    toast(`Saved ${justSaved}`);
    go("connections", { connection: justSaved });
  }
  const names = row(
    field("Name", bound(typed, "name", { required: true })),
    field("Description", bound(typed, "description")),
  );
  return guarded(form([names, fields], "Save and test", save));
}

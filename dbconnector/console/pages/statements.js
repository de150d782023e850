// Saved statements: an ADMIN writes them, and anyone else runs them.

import { get, getWithTag, path, request, send, writeOnce } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { bound, field, form, guarded, markSaved } from "../lib/forms.js";
import { keysOf, parse, stringify } from "../lib/json.js";
import { chosenConnection, connectionPicker, searchable, withoutConnections } from "../lib/pickers.js";
import { addressOf, go } from "../lib/places.js";
import { isAdmin, runnableConnections } from "../lib/rights.js";
import { recordTable } from "../lib/tables.js";
import {
  backLink,
  badge,
  button,
  card,
  confirmed,
  copyable,
  emptyState,
  heading,
  linkButton,
  notice,
  toast,
} from "../lib/widgets.js";
import { downloadButtons } from "../parts/downloads.js";
import { definitionFields } from "../parts/statement-editor.js";
import { argumentFields, argumentsIn, checkedArguments, resultsIn, resultViews } from "../parts/statement-runner.js";

const BLANK = '{"name": "", "statement": "", "params": {}}';

const NO_ROWS = "It ran, and gave no rows.";

const recordsPath = (connection) => path`/v1/connections/${connection.Token}/statements`;
const runPath = (connection, name) => path`/v1/run/${connection.Name}/${name}`;

export async function statementsPage({ me, params, signal }) {
  const connections = runnableConnections(me);
  const connection = chosenConnection(connections, params);
  if (!connection) return withoutConnections("Statements", me);
  const back = backLink(`Statements of ${connection.Name}`, addressOf("statements", { connection: connection.Name }));
  if (params.new && isAdmin(me)) return [back, editor(connection, parse(BLANK))];
  if (params.name) {
    const [saved, tag] = await getWithTag(recordsPath(connection) + path`/${params.name}`, signal);
    return [back, isAdmin(me) && !params.run ? editor(connection, saved, tag) : runner(connection, saved)];
  }
  const adder =
    isAdmin(me) &&
    linkButton("New statement", addressOf("statements", { connection: connection.Name, new: 1 }), "primary");
  const listed = await get(recordsPath(connection), signal);
  const advice = isAdmin(me)
    ? "Save one, and callers run it by its name with no SQL of their own."
    : "An administrator can save one for you.";
  return [
    heading("Statements", adder),
    h("div.narrow", connectionPicker("statements", connections, connection)),
    listed.length ? list(connection, listed) : emptyState("There is no statement here yet", advice),
  ];
}

function list(connection, listed) {
  const columns = {
    Name: ({ name }) => h("a", { href: addressOf("statements", { connection: connection.Name, name }) }, name),
    Description: (each) => each.description,
    Kind: (each) => [
      each.writes ? badge("writes", "warn") : badge("reads"),
      each.public && badge("public", "warn"),
      each.cache > 0 && badge(`kept ${each.cache} s`),
    ],
  };
  return searchable(
    "Find a statement",
    listed,
    (each) => `${each.name} ${each.description}`,
    (found) => recordTable("Statements", columns, found),
  );
}

function withQuery(url, values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  return pairs.length ? `${url}?${new URLSearchParams(pairs)}` : url;
}

/** Shows the URL that runs a statement. If it is run by GET, the URL includes the typed arguments. */
function urlView(connection, saved, typed) {
  const url = withQuery(runPath(connection, saved.name), saved.writes ? {} : argumentsIn(saved.params, typed));
  const how = saved.writes ? "POST the arguments as JSON" : "GET it";
  return [
    h("p.muted", saved.public ? "Anyone can GET it." : `${how}, with an API key or a token as the bearer.`),
    copyable(location.origin + url, "Copy the URL"),
  ];
}

function runner(connection, saved) {
  const [typed, results, url] = [Object.create(null), h("div.stack"), h("div.stack")];
  const drawUrl = () => fill(url, urlView(connection, saved, typed));
  const write = writeOnce();
  const isTaken = (option) => keysOf(saved.params).some((name) => name.toLowerCase() === option);
  async function run() {
    const [url, given] = [runPath(connection, saved.name), checkedArguments(saved.params, typed)];
    // It may have become one that writes since the page was drawn.
    const { writes } = await get(recordsPath(connection) + path`/${saved.name}`);
    const consequence = "It changes data, and that cannot be undone from here.";
    if (writes && !(await confirmed(`Run ${saved.name}?`, consequence, "Run it"))) return;
    fill(results);
    const body = { ...(!isTaken("types") && { types: saved.types ?? "native" }), ...given };
    const reply = await (writes ? write("POST", url, { body }) : send("POST", url, body));
    // Only a workbook holds several results.
    const suffixes = resultsIn(reply).length > 1 ? ["xlsx"] : ["csv", "xlsx", "parquet"];
    const urlFor = (suffix, options) => withQuery(`${url}.${suffix}`, { ...(!isTaken("bom") && options), ...body });
    fill(
      results,
      !writes && h("div.actions", downloadButtons(suffixes, urlFor)),
      resultViews(reply, writes ? "It ran, and its changes are saved." : NO_ROWS),
    );
  }
  return [
    heading(saved.name),
    saved.description && h("p.muted", saved.description),
    card("Run it", form(h("div", { oninput: drawUrl }, argumentFields(saved.params, typed)), "Run", run), results),
    card("Its URL", drawUrl()),
  ];
}

function editor(connection, definition, tag) {
  const saved = definition.name ? parse(stringify(definition)) : null;
  const [typed, results, url] = [Object.create(null), h("div.stack"), h("div.stack")];
  const drawUrl = () => saved && fill(url, urlView(connection, saved, typed));
  const asked = h("div", { oninput: drawUrl });
  const own = () => recordsPath(connection) + path`/${definition.name}`;

  async function save() {
    const isTaken = (each) => each.name.toLowerCase() === definition.name.toLowerCase();
    const replaces = !saved && (await get(recordsPath(connection))).some(isTaken);
    if (
      replaces &&
      !(await confirmed(`Replace ${definition.name}?`, "A statement has that name already.", "Replace it"))
    )
      return;
    const opens = definition.public && !saved?.public;
    if (
      opens &&
      !(await confirmed(
        "Make it public?",
        "Anyone who can reach the service can then read what it gives.",
        "Make it public",
      ))
    )
      return;
    await request("PUT", own(), { body: definition, tag });
    markSaved();
    toast(`Saved ${definition.name}`);
    go("statements", { connection: connection.Name, name: definition.name });
  }

  async function remove() {
    if (!(await confirmed(`Delete ${saved.name}?`, "Its callers will get an error from now on.", "Delete it"))) return;
    await request("DELETE", own(), { tag });
    markSaved();
    toast(`Deleted ${saved.name}`);
    go("statements", { connection: connection.Name });
  }

  async function tryIt() {
    const mayStay = definition.writes && connection.Driver === "mysql";
    if (
      mayStay &&
      !(await confirmed("Try a write?", "In a table without transactions, such as MyISAM, it stays.", "Try it"))
    )
      return;
    fill(results);
    const body = {
      ...definition,
      name: undefined,
      types: definition.types || "native",
      args: checkedArguments(definition.params, typed),
    };
    const { reply, truncated, warnings } = await send("POST", path`/v1/connections/${connection.Token}/try`, body);
    const ifNone = definition.writes ? "It ran, and its changes were rolled back." : NO_ROWS;
    const remarks = [...(warnings ?? []), ...(truncated ? ["A trial shows only the first rows."] : [])];
    fill(
      results,
      remarks.map((each) => notice(each)),
      resultViews(reply, ifNone, truncated),
    );
  }

  const name = bound(definition, "name", { required: true, pattern: "[\\w\\-]{1,100}" });
  const fields = definitionFields(definition, () => fill(asked, argumentFields(definition.params, typed)));
  const content = [!saved && field("Name", name, "Letters, digits, _ and -"), fields];
  const editor = guarded(form(content, "Save", save, saved && button("Delete", remove, "danger")));
  return [
    heading(saved?.name ?? "New statement"),
    h(
      "div.columns",
      card(null, editor),
      h(
        "div.stack",
        card(
          "Try it",
          h("p.muted", "It runs as it stands here, saved or not, and is then rolled back."),
          form(asked, "Try", tryIt),
          results,
        ),
        saved &&
          card(
            "Its URL",
            drawUrl(),
            h(
              "div",
              linkButton(
                "Run the saved one",
                addressOf("statements", { connection: connection.Name, name: saved.name, run: 1 }),
              ),
            ),
          ),
      ),
    ),
  ];
}

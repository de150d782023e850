// The fields of a connection string, for each engine.

import { fill, h } from "../lib/dom.js";
import { bound, checkbox, field, input, jsonArea, jsonIn, more, row, select } from "../lib/forms.js";
import { entriesOf, keysOf, parse, stringify } from "../lib/json.js";

export const ENGINES = { mssql: "SQL Server", postgres: "PostgreSQL", mysql: "MySQL or MariaDB", sqlite: "SQLite" };
const PORTS = { mssql: 1433, postgres: 5432, mysql: 3306 };
// Each key that has a field, with the other spellings that it may be stored under.
const SPELLINGS = {
  secret: [],
  driver: [],
  host: ["server", "datasource"],
  port: [],
  database: ["initialcatalog"],
  user: ["username", "userid", "uid"],
  password: ["pwd"],
  schema: [],
  encrypt: [],
  trustServerCertificate: [],
  timeout: ["commandtimeout"],
  poolSize: ["maxpoolsize"],
  translate: [],
  timeZone: [],
};
const BESIDE_A_SECRET = ["secret", "database", "schema", "timeout", "poolSize", "translate", "timeZone"];
const FOR_A_FILE = ["driver", "database", "timeout", "poolSize", "translate", "timeZone"];

function fieldFor(key) {
  const plain = key.toLowerCase().replace(/[\s_]/g, "");
  return Object.keys(SPELLINGS).find((name) => name.toLowerCase() === plain || SPELLINGS[name].includes(plain));
}

/** Returns the values by their fields' names, and the keys that have no field. */
export function readConnectionString(text) {
  const [values, others] = [{ driver: "mssql" }, {}];
  for (const [key, value] of entriesOf(parse(text ?? "{}"))) {
    if (fieldFor(key)) values[fieldFor(key)] = value;
    else others[key] = value;
  }
  return { values, others };
}

function serverFields(values, hasPassword) {
  const choice = (key, ...options) => {
    const stored = values[key] === undefined ? "" : String(values[key]);
    const all = [["", "Default"], ...options];
    const known = all.some(([value]) => value === stored) ? all : [...all, stored];
    return select(known, stored, { oninput: (event) => Object.assign(values, { [key]: event.target.value }) });
  };
  const yesOrNo = [
    ["true", "Yes"],
    ["false", "No"],
  ];
  const isSqlServer = values.driver === "mssql";
  return [
    row(
      field("Host", bound(values, "host", { required: true }), isSqlServer && "Or server\\instance"),
      field("Port", bound(values, "port", { placeholder: PORTS[values.driver], inputmode: "numeric" })),
    ),
    row(
      field("Database", bound(values, "database")),
      field("Schema", bound(values, "schema", { placeholder: "The login's" })),
    ),
    row(
      field("Login", bound(values, "user")),
      field(
        "Login's password",
        bound(values, "password", { type: "password", autocomplete: "new-password" }),
        hasPassword && "Leave it blank to keep the stored one",
      ),
    ),
    row(
      field(
        "Encrypt",
        choice("encrypt", ...yesOrNo, ...(isSqlServer ? [["Strict", "Strict"]] : [])),
        "By default yes, except on loopback",
      ),
      field("Trust certificate", choice("trustServerCertificate", ...yesOrNo), "By default it is verified"),
    ),
  ];
}

/** Returns the form's elements, and a function that reads the connection string from them (null if unchanged). */
export function connectionStringFields(stored) {
  const { values, others } = readConnectionString(stored);
  // The record has a mask, which stands for the stored password when it is sent back.
  const mask = values.password;
  values.password = "";
  const [own, pasted, rest] = [
    h("div.stack"),
    input({ type: "password", autocomplete: "off" }),
    jsonArea(others, { rows: 3 }),
  ];
  const file = () =>
    field("File", bound(values, "database", { required: true }), "In the folder that DBCONNECTOR_SQLITE_DIR names");
  const besideSecret = () =>
    row(
      field("Database", bound(values, "database", { placeholder: "The secret's" })),
      field("Schema", bound(values, "schema", { placeholder: "The secret's" })),
    );
  const address = () => [
    field("Engine", engine),
    values.driver === "sqlite" ? file() : serverFields(values, Boolean(mask)),
  ];
  const draw = () => fill(own, values.secret ? besideSecret() : address());
  const secret = bound(values, "secret", { placeholder: "None" });
  secret.addEventListener("input", draw);
  const engine = bound(values, "driver", {
    options: Object.entries({ [values.driver]: values.driver, ...ENGINES }).sort(),
  });
  engine.addEventListener("input", () => {
    draw();
    engine.focus();
  });
  const byFields = h(
    "fieldset",
    { "aria-label": "Where the database is" },
    field("Secret", secret, "The name of a secret that holds the address and the login"),
    draw(),
    field(
      "Time zone",
      bound(values, "timeZone", { placeholder: "UTC" }),
      "That of the database's timestamps, such as America/New_York",
    ),
    more(
      "More options",
      keysOf(others).length > 0,
      row(
        field("Time limit of a statement, in seconds", bound(values, "timeout")),
        field("Pool size", bound(values, "poolSize")),
      ),
      checkbox(
        "Translate SQL that is written for another engine",
        /^(true|yes|1)$/i.test(values.translate),
        (translate) => Object.assign(values, { translate }),
      ),
      field("Other keys, as JSON", rest),
    ),
  );
  pasted.addEventListener("input", () => Object.assign(byFields, { disabled: Boolean(pasted.value) }));
  function built() {
    const offered = values.secret ? BESIDE_A_SECRET : values.driver === "sqlite" ? FOR_A_FILE : Object.keys(SPELLINGS);
    const isUsed = ([key, value]) => value !== "" && offered.includes(key);
    return stringify({
      ...Object.fromEntries(Object.entries({ ...values, password: values.password || (mask ?? "") }).filter(isUsed)),
      ...jsonIn(rest, "The other keys"),
    });
  }
  const untouched = stored && built();
  const paste = more(
    "Paste a connection string instead",
    false,
    field("Connection string", pasted, "Server=…;Database=…, a URL, or JSON"),
  );
  return [[byFields, paste], () => pasted.value || (built() === untouched ? null : built())];
}

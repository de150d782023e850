// Puts the service's messages into the screen's words. The service names its keys, and the screen has labels for them.

const READING = "under “Reading options”";
const FILE_LABELS = {
  dateOrder: "Day and month",
  decimal: "Decimal mark",
  separator: "Separator",
  encoding: "Encoding",
  sheet: "Sheet",
  header: "Header line",
  null: "Text that means NULL",
  keys: "Key columns, to update by",
  percent: "45% is stored as",
  century: "Years of two digits start at",
};
const CONNECTION_LABELS = {
  driver: "Engine",
  host: "Host",
  port: "Port",
  database: "Database",
  schema: "Schema",
  user: "Login",
  password: "Login's password",
  secret: "Secret",
  timeZone: "Time zone",
  timeout: "Time limit of a statement",
  poolSize: "Pool size",
};
const FIELD_LABELS = {
  ...FILE_LABELS,
  mode: "Mode",
  name: "Name",
  description: "Description",
  username: "Username",
  password: "Password",
  ipaddresses: "Addresses",
  ttl: "Life of a token",
  rateLimit: "Flood limit",
  external: "Single sign-on",
  statement: "SQL",
  params: "Parameters",
  results: "Results",
  cache: "Keep replies for",
  min: "Least",
  max: "Most",
  maxLength: "Most characters",
  oneOf: "Only these",
  from: "Filled in from",
  default: "Default",
};

const label = (labels, key) => (Object.hasOwn(labels, key) ? `“${labels[key]}”` : `'${key}'`);
const FILE_KEY = `'(${Object.keys(FILE_LABELS).join("|")})'`;
const ORDERS = { mdy: "month first", dmy: "day first" };

// Each pattern takes enough of the sentence that a column or a value with a key's name is left alone.
const REWORDINGS = [
  [/(^|: )Invalid '(\w+)':/, (_, before, key) => `${before}Check ${label(FIELD_LABELS, key)}:`],
  [/^Invalid connectionString: '(\w+)'/, (_, key) => label(CONNECTION_LABELS, key)],
  [/^Invalid connectionString: /, "The connection cannot be saved: "],
  [/See the connection's keys "encrypt" and "trustServerCertificate"/, "See “Encrypt” and “Trust certificate”"],
  [/set timeZone in the connection string/, "fill in “Time zone”"],
  [/without "translate": true/, "without a tick at “Translate SQL that is written for another engine”"],
  [/which needs "writes": true/, "so tick “It writes”"],
  [/is not declared in params/, "is not among the parameters"],
  [/\b(has|no user for) 'from'/, "$1 “Filled in from”"],
  [/\b(it|needs|its|without|bad) oneOf\b/, "$1 “Only these”"],
  [/has min or max/, "has “Least” or “Most”"],
  [/has a min above its max/, "has a “Least” above its “Most”"],
  [/has (a bad )?(min|max|maxLength)\b/, (_, bad = "", key) => `has ${bad}${label(FIELD_LABELS, key)}`],
  [/(^In|what its) 'results'/, "$1 “Results”"],
  [/(Set '(?:dateOrder|decimal|percent)') to (mdy or dmy|'\.' or ','|fraction to store .* for 45)/, "$1"],
  [new RegExp(`\\b([Ss]et) ${FILE_KEY}`), (_, set, key) => `${set} ${label(FILE_LABELS, key)} ${READING}`],
  [new RegExp(`${FILE_KEY} (says|can name|must name)`), (_, key, verb) => `${label(FILE_LABELS, key)} ${verb}`],
  [/with the dateOrder '(mdy|dmy)'/, (_, order) => `with the ${ORDERS[order]}`],
  [
    /Map a heading with 'columns', or leave it out with 'ignore'/,
    `Add each such heading ${READING}, with its column or with none`,
  ],
  [/in 'columns' or 'ignore'/, `in a heading ${READING}`],
  [/'columns' names/, "“Reading options” names"],
  [/so 'replace' would/, "so replacing would"],
];

export const inScreenWords = (message) =>
  REWORDINGS.reduce((text, [pattern, replacement]) => text.replace(pattern, replacement), message);

// By SQLSTATE, or by its class of two characters. SQL Server, MySQL and SQLite give only 23000 for any constraint.
const STATES = {
  23502: "A column that needs a value has none.",
  23503: "A row refers to one that does not exist, or other rows still refer to it.",
  23505: "Another row has that value already.",
  23514: "A value breaks one of the table's rules.",
  23: "A value is missing, repeats another row's, or breaks one of the table's rules.",
  22: "A value does not fit its column.",
  42501: "The connection's login lacks the right to do this in the database.",
};

export const meaningOfState = (state = "") => STATES[state] ?? STATES[state.slice(0, 2)];

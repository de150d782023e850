// What the caller may do, as /v1/me tells it. This only hides what the service would refuse.

export const ROLES = { READ: 1, ALTER: 2, FULL: 4, ADMIN: 2048, OWNER: 4096 };

export const ROLE_WORDS = {
  READ: "reads rows",
  ALTER: "also adds and changes rows",
  FULL: "also deletes, and runs SQL",
  ADMIN: "also manages the service",
  OWNER: "also manages owners",
};

export const roleName = (number) => Object.keys(ROLES).find((name) => ROLES[name] === number);
export const roleFor = (verb) => ({ select: ROLES.READ, delete: ROLES.FULL })[verb] ?? ROLES.ALTER;
export const isAdmin = (me) => me.Role >= ROLES.ADMIN;

function allowing(me, ...verbs) {
  const allows = (table) => verbs.some((verb) => (table.allow ?? ["select"]).includes(verb));
  return me.Connections.filter(({ Scope }) => !Scope || Object.values(Scope.tables ?? {}).some(allows));
}

/** Returns whether the role and the grant may allow a verb on a table. `isIt` tells whether a grant's name means that. */
export function mayWrite(me, { Scope }, verb, isIt) {
  if (me.Role < roleFor(verb)) return false;
  if (!Scope) return true;
  const named = Object.entries(Scope.tables ?? {}).filter(([name]) => name !== "*" && isIt(name));
  const entries = named.length ? named.map(([, entry]) => entry) : [Scope.tables?.["*"]];
  return entries.some((entry) => entry?.allow?.includes(verb));
}

export const readableConnections = (me) => allowing(me, "select");
export const loadableConnections = (me) => (me.Role >= ROLES.ALTER ? allowing(me, "insert", "upsert") : []);
export const runnableConnections = (me) => me.Connections.filter(({ Scope }) => !Scope || Scope.statements?.length);

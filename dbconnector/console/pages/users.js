// Users, with their grants and keys.

import { get, getWithTag, path, request, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { bound, field, form, guarded, markSaved, mayDiscard, row } from "../lib/forms.js";
import { stringify } from "../lib/json.js";
import { searchable } from "../lib/pickers.js";
import { addressOf, go, redraw } from "../lib/places.js";
import { ROLE_WORDS, ROLES, roleName } from "../lib/rights.js";
import { recordTable } from "../lib/tables.js";
import { backLink, badge, button, card, confirmed, heading, linkButton, notice, time, toast } from "../lib/widgets.js";
import { revokeButton } from "../parts/holders.js";
import { keysCard } from "../parts/keys.js";
import { scopeSummary } from "../parts/scope-editor.js";
import { rulesEditor } from "../parts/sign-on-rules.js";

const NEW_USER = { Username: "", Role: ROLES.READ, IPAddresses: "", TTL: "" };

export async function usersPage({ me, params, signal }) {
  const back = backLink("Users", addressOf("users"));
  if (params.new) return [back, heading("New user"), h("div.columns", card(null, userForm(me, NEW_USER)))];
  if (params.user) return [back, await userView(me, params.user, signal)];
  const columns = {
    Username: (user) => h("a", { href: addressOf("users", { user: user.ID }) }, user.Username),
    Role: (user) => badge(roleName(user.Role)),
    State: (user) => [
      user.Enabled ? badge("enabled", "good") : badge("disabled", "warn"),
      user.External && badge("single sign-on"),
    ],
    Addresses: (user) => user.IPAddresses || h("span.muted", "Anywhere"),
  };
  return [
    heading("Users", linkButton("Add a user", addressOf("users", { new: 1 }), "primary")),
    searchable(
      "Find a user",
      await get("/v1/users", signal),
      (user) => user.Username,
      (found) => recordTable("Users", columns, found),
    ),
  ];
}

async function userView(me, id, signal) {
  const url = path`/v1/users/${id}`;
  const [[[user], tag], grants, connections] = await Promise.all([
    getWithTag(url, signal),
    get(`${url}/connections`, signal),
    get("/v1/connections?all=true", signal),
  ]);
  async function toggle() {
    const consequence = "Their logins and keys stop working until you enable them again.";
    if (user.Enabled && !(await confirmed(`Disable ${user.Username}?`, consequence, "Disable"))) return;
    if (!(await mayDiscard("Go on without saving the form?", "Go on"))) return;
    await send("PATCH", url, { enabled: !user.Enabled });
    redraw();
  }
  if (user.Role > me.Role) return [heading(user.Username), notice("Only an OWNER can change an OWNER or their keys.")];
  const usable = me.Connections.filter(
    ({ Token }) => user.Role >= ROLES.ADMIN || grants.some((each) => each.Token === Token),
  );
  return [
    heading(user.Username, button(user.Enabled ? "Disable" : "Enable", toggle, user.Enabled ? "danger" : "")),
    !user.Enabled && notice("This user is disabled, so their logins and keys do not work."),
    h(
      "div.columns",
      card(null, userForm(me, user, tag)),
      h("div.stack", grantsCard(connections, user, grants), await keysCard(me, user, usable)),
    ),
  ];
}

function grantsCard(connections, user, grants) {
  if (user.Role >= ROLES.ADMIN)
    return card("Grants", h("p.muted", "This role uses every connection, and needs no grant."));
  function linkTo({ Token }) {
    const { Name, Enabled } = connections.find((each) => each.Token === Token) ?? {};
    return Enabled
      ? h("a", { href: addressOf("grants", { connection: Name, user: user.ID }) }, Name)
      : [Name, " ", badge("disabled", "warn"), " ", revokeButton(Token, user.ID, user.Username)];
  }
  const columns = {
    Connection: linkTo,
    Covers: (grant) => scopeSummary(grant.Scope),
    "Last use": (grant) => time(grant.LastUse),
  };
  return card(
    "Grants",
    grants.length
      ? recordTable("Grants of this user", columns, grants)
      : h("p.muted", "There is none, so this user can reach no database yet."),
    h("div", linkButton("Grant a connection", addressOf("grants", { user: user.ID }))),
  );
}

function userForm(me, user, tag) {
  const before = {
    username: user.Username,
    password: "",
    role: roleName(user.Role),
    ipaddresses: user.IPAddresses,
    ttl: user.TTL,
    rateLimit: user.RateLimit ?? "",
    external: user.External ?? [],
  };
  const typed = { ...before };
  const [rules, readRules] = rulesEditor(before.external);
  async function save() {
    // Send only the changed fields, as some credentials may not set the others.
    const changed = Object.entries({ ...typed, external: readRules() }).filter(
      ([key, value]) => stringify(value) !== stringify(before[key]),
    );
    const body = Object.fromEntries(changed);
    if (user.ID === me.ID && !(await acceptsOwnLoss(me, body))) return;
    const id = user.ID ?? (await send("POST", "/v1/users", body)).id;
    if (user.ID && changed.length) await request("PATCH", `/v1/users/${id}`, { body, tag });
    markSaved();
    toast(`Saved ${typed.username}`);
    go("users", { user: id });
  }
  const roles = Object.keys(ROLES).filter((name) => ROLES[name] <= me.Role);
  const password = bound(typed, "password", { type: "password", autocomplete: "new-password" });
  const fields = [
    row(
      field("Username", bound(typed, "username", { required: true })),
      field("Role", bound(typed, "role", { options: roles.map((name) => [name, `${name}: ${ROLE_WORDS[name]}`]) })),
    ),
    field(
      user.ID ? "New password" : "Password",
      password,
      user.ID ? "Leave it blank to keep the present one" : "Not needed with a sign-on rule",
    ),
    row(
      field("Addresses", bound(typed, "ipaddresses", { placeholder: "Anywhere" }), "Such as 10.0.0.0/8, with commas"),
      field("Life of a token", bound(typed, "ttl", { placeholder: "The service's" }), "Such as 90s or 3m"),
      field("Flood limit", bound(typed, "rateLimit", { placeholder: "The service's" }), "Such as 600/minute"),
    ),
    rules,
  ];
  return guarded(form(fields, user.ID ? "Save" : "Add the user", save));
}

/** Asks before a change to one's own user that one may be unable to undo. */
async function acceptsOwnLoss(me, { role, ipaddresses }) {
  const losses = [
    role && ROLES[role] < me.Role && `You become ${role} at once, and cannot raise yourself again.`,
    ipaddresses && `You are locked out at once, unless your address is among ${ipaddresses}.`,
  ].filter(Boolean);
  return !losses.length || confirmed("Change your own user?", losses.join(" "), "Change it");
}

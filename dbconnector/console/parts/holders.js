// The grants of one connection.

import { path, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { addressOf, redraw } from "../lib/places.js";
import { recordTable } from "../lib/tables.js";
import { badge, button, confirmed, time } from "../lib/widgets.js";
import { scopeSummary } from "./scope-editor.js";

/** Builds the button for a grant on a disabled connection, which the Grants page does not offer. */
export function revokeButton(token, userId, username) {
  async function revoke() {
    const consequence = `${username} will not have the connection when it is enabled again.`;
    if (!(await confirmed("Revoke this grant?", consequence, "Revoke it"))) return;
    await send("DELETE", path`/v1/connections/${token}/user/${userId}`);
    redraw();
  }
  return button("Revoke", revoke, "danger", { "aria-label": `Revoke the grant of ${username}` });
}

export function holdersOf(connection, grants, users) {
  if (!grants.length) return h("p.muted", "Nobody holds a grant, so only an ADMIN can use it.");
  const hrefOf = (grant) => addressOf("grants", { connection: connection.Name, user: grant.userid });
  const disabled = new Set(users.filter((each) => !each.Enabled).map((each) => each.ID));
  const columns = {
    User: (grant) => [
      connection.Enabled === false
        ? [grant.Username, " ", revokeButton(connection.Token, grant.userid, grant.Username)]
        : h("a", { href: hrefOf(grant) }, grant.Username),
      disabled.has(grant.userid) && [" ", badge("disabled", "warn")],
    ],
    Covers: (grant) => scopeSummary(grant.Scope),
    Uses: (grant) => grant.Count.toLocaleString("en"),
    "Last use": (grant) => time(grant.LastUse),
  };
  return recordTable("Holders", columns, grants);
}

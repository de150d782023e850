// The user's own grants, password and API keys.

import { send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { Failure } from "../lib/failures.js";
import { bound, field, form, row } from "../lib/forms.js";
import { redraw } from "../lib/places.js";
import { ROLE_WORDS, roleName } from "../lib/rights.js";
import { resume } from "../lib/session.js";
import { card, facts, heading, linkButton, toast } from "../lib/widgets.js";
import { keysCard } from "../parts/keys.js";
import { scopeSummary } from "../parts/scope-editor.js";

export async function accountPage({ me }) {
  const held = me.Connections.map((each) => h("div", each.Name, " ", scopeSummary(each.Scope)));
  const about = facts([
    ["User", me.Username],
    ["Role", `${roleName(me.Role)}: ${ROLE_WORDS[roleName(me.Role)]}`],
    ["Connections", held.length ? held : "None. Ask an administrator for a grant."],
  ]);
  return [
    heading("Account", linkButton("Try the API", "/docs")),
    card(null, about),
    !(me.Key || me.Subject) && card("Password", passwordForm(me)),
    !me.Key && (await keysCard(me, me, me.Connections)),
  ];
}

function passwordForm(me) {
  const typed = {};
  const secret = (key, autocomplete) => bound(typed, key, { type: "password", required: true, autocomplete });
  async function change() {
    if (typed.password !== typed.again) throw new Failure("The two new passwords differ.");
    if ([...typed.password].length < 8) throw new Failure("The new password needs 8 characters or more.");
    await send("POST", "/v1/me/password", { current: typed.current, password: typed.password }).catch((error) =>
      Promise.reject(error.code === "invalid_credentials" ? new Failure("The present password is wrong.") : error),
    );
    await resume(me.Username, typed.password);
    toast("Changed your password, and ended your other logins");
    redraw();
  }
  const fields = row(
    field("Present password", secret("current", "current-password")),
    field("New password", secret("password", "new-password"), "8 characters or more"),
    field("New password again", secret("again", "new-password")),
  );
  return form(fields, "Change the password", change);
}

// A user's API keys.

import { get, path, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { bound, field, form, group, more, row, ticks } from "../lib/forms.js";
import { ROLES, roleName } from "../lib/rights.js";
import { recordTable } from "../lib/tables.js";
import { badge, button, card, confirmed, copyable, showDialog, time, toast } from "../lib/widgets.js";

const LIVES = [
  ["90d", "In 90 days"],
  ["30d", "In 30 days"],
  ["365d", "In a year"],
  ["never", "Never"],
];

/** Builds the card of a user's keys, for the `usable` connections. It redraws only itself, so the page loses nothing. */
export async function keysCard(me, user, usable) {
  const url = path`/v1/users/${user.ID}/keys`;
  const place = h("div.stack", { tabindex: -1 });
  const nameOf = (token) => me.Connections.find((each) => each.Token === token)?.Name ?? token;

  async function revoke(key) {
    if (
      !(await confirmed(
        `Revoke ${key.Name}?`,
        "Whatever uses it stops working at once. This cannot be undone.",
        "Revoke it",
      ))
    )
      return;
    await send("DELETE", `${url}/${key.ID}`);
    toast(`Revoked ${key.Name}`);
    (await draw()).focus();
  }

  function maker() {
    const wanted = { expires: "90d" };
    const roles = Object.keys(ROLES).filter((name) => ROLES[name] <= user.Role);
    async function make() {
      const connections = wanted.connections?.length ? wanted.connections : null;
      const { key } = await send("POST", url, {
        ...wanted,
        role: wanted.role || null,
        expires: wanted.expires === "never" ? null : wanted.expires,
        connections,
      });
      await showDialog("The new key", [h("p", "Copy it now. It is never shown again."), copyable(key, "Copy the key")]);
      (await draw()).focus();
    }
    const fields = [
      row(
        field("Key's name", bound(wanted, "name", { required: true, placeholder: "What it is for" })),
        field("Key's role", bound(wanted, "role", { options: [["", "As the user's"], ...roles] })),
        field("Expires", bound(wanted, "expires", { options: LIVES })),
      ),
      usable.length > 0 &&
        group(
          "Only for these connections",
          ticks(
            usable.map((each) => each.Name),
            [],
            (connections) => Object.assign(wanted, { connections }),
          ),
        ),
    ];
    return more("New key", false, form(fields, "Make the key", make));
  }

  async function draw() {
    const keys = await get(url);
    const columns = {
      Name: (key) => [key.Name, h("br"), h("code.muted", `${key.Prefix}…`)],
      // It stands early, as the last columns can lie beyond a narrow card's edge.
      _Actions: (key) => button("Revoke", () => revoke(key), "danger", { "aria-label": `Revoke ${key.Name}` }),
      "Narrowed to": (key) => [
        key.Role && badge(roleName(key.Role)),
        key.Connections?.map((token) => badge(nameOf(token))),
      ],
      Expires: (key) =>
        key.Expires && new Date(key.Expires) < new Date() ? badge("expired", "warn") : time(key.Expires),
      "Last use": (key) => time(key.LastUse),
    };
    const listed = keys.length
      ? recordTable("Keys", columns, keys)
      : h("p.muted", "There is none. A key lets a program call the service with no login.");
    return fill(place, listed, me.Key || me.Subject ? h("p.muted", "To make a key, log in with a password.") : maker());
  }

  return card("API keys", await draw());
}

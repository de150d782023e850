// The frame around the pages: who is logged in, which pages they have, and which one the URL names.

import { get } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { hasUnsavedWork, mayDiscard } from "./lib/forms.js";
import { addressOf, currentPlace, onPlaceChange } from "./lib/places.js";
import { isAdmin, loadableConnections, readableConnections, roleName, runnableConnections } from "./lib/rights.js";
import { logOut, personsName } from "./lib/session.js";
import { passAnswerOn } from "./lib/sign-in.js";
import { button, closeDialogs, emptyState, failure, linkButton } from "./lib/widgets.js";
import { accountPage } from "./pages/account.js";
import { activityPage } from "./pages/activity.js";
import { connectionsPage } from "./pages/connections.js";
import { dataPage } from "./pages/data.js";
import { grantsPage } from "./pages/grants.js";
import { loadPage } from "./pages/load.js";
import { statementsPage } from "./pages/statements.js";
import { usersPage } from "./pages/users.js";

const unlessAdmin = (connectionsOf) => (me) => isAdmin(me) || connectionsOf(me).length > 0;
const PAGES = [
  { name: "data", title: "Data", draw: dataPage, isFor: unlessAdmin(readableConnections) },
  { name: "load", title: "Load", draw: loadPage, isFor: unlessAdmin(loadableConnections) },
  { name: "statements", title: "Statements", draw: statementsPage, isFor: unlessAdmin(runnableConnections) },
  { name: "users", title: "Users", draw: usersPage, isFor: isAdmin },
  { name: "connections", title: "Connections", draw: connectionsPage, isFor: isAdmin },
  { name: "grants", title: "Grants", draw: grantsPage, isFor: isAdmin },
  { name: "activity", title: "Activity", draw: activityPage, isFor: isAdmin },
  { name: "account", title: "Account", draw: accountPage, isFor: () => true },
];

const main = document.getElementById("page");
let visit = new AbortController();

function drawHeader(me, pages, current) {
  const link = (page) => h("a", { href: addressOf(page.name), "aria-current": page === current && "page" }, page.title);
  fill(
    document.getElementById("top"),
    button("Skip to the page", () => main.focus(), "skip"),
    h("span.brand", h("img", { src: "/console/icon.svg", alt: "" }), "DBConnector"),
    h("nav", { "aria-label": "Pages" }, pages.map(link)),
    h("span.who", h("span", personsName() ?? me.Subject ?? me.Username), h("span.badge", roleName(me.Role))),
    button("Log out", async () => (await mayDiscard()) && logOut(), "quiet"),
  );
}

async function contentFor(place, signal) {
  const me = await get("/v1/me", signal);
  const pages = PAGES.filter((page) => page.isFor(me));
  const page = place.page ? pages.find((each) => each.name === place.page) : pages[0];
  drawHeader(me, pages, page);
  document.title = page ? `${page.title} · DBConnector` : "DBConnector";
  if (!page)
    return [h("h1", "No such page"), emptyState("It does not exist, or is not for your role.", "Choose one above.")];
  return page.draw({ me, params: place.params, signal });
}

async function draw() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  main.setAttribute("aria-busy", "true");
  const content = await contentFor(currentPlace(), signal).catch((error) => [
    h("h1", "This page cannot be shown"),
    failure(error),
    h("div.actions", button("Try again", draw), h("a.button", { href: addressOf(currentPlace().page) }, "Start over")),
  ]);
  if (signal.aborted) return;
  closeDialogs();
  const { activeElement } = document;
  const [kept, hadFocus] = [activeElement?.dataset.focus, activeElement !== document.body];
  const scrolled = [...main.querySelectorAll("[data-scroll]")].map((each) => [
    each.dataset.scroll,
    each.scrollLeft,
    each.scrollTop,
  ]);
  fill(main, content);
  main.removeAttribute("aria-busy");
  // Restore the scroll positions and the focus, so that sorting or paging loses neither.
  for (const [name, left, top] of scrolled)
    main.querySelector(`[data-scroll="${CSS.escape(name)}"]`)?.scrollTo(left, top);
  const again = kept && main.querySelector(`[data-focus="${CSS.escape(kept)}"]`);
  if (hadFocus) (again || main).focus({ preventScroll: true });
  if (!again) window.scrollTo(0, 0);
}

onPlaceChange(async ({ oldURL }) => {
  if (!hasUnsavedWork() || (await mayDiscard())) draw();
  else history.replaceState(null, "", oldURL);
});
window.addEventListener("beforeunload", (event) => hasUnsavedWork() && event.preventDefault());

if (passAnswerOn()) {
  const here = linkButton("Open the console here", "/console");
  fill(
    main,
    h("h1", "Single sign-on"),
    emptyState("Go back to the tab in which you began to sign in", "You can close this one.", here),
  );
  window.close();
} else {
  draw();
}

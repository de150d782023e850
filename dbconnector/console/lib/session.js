// The user's tokens: keeping, renewing and ending them.

import { ask, headersOf } from "./ask.js";
import { h } from "./dom.js";
import { requireSuccess } from "./failures.js";
import { logIn, ownSession, providerSession, withPassword } from "./login.js";
import { noteLogout, refreshAtProvider } from "./sign-in.js";
import { showDialog } from "./widgets.js";

// The session is kept in sessionStorage, so that a reload keeps the login and closing the tab ends it.
const KEPT = "dbconnector";
const RETRY_MILLISECONDS = 30_000;
let session = JSON.parse(sessionStorage.getItem(KEPT));
let renewal = null;
let isLoggedOut = false;

function keep(renewed) {
  session = renewed;
  // A renewal can still be under way at a logout.
  if (!isLoggedOut) sessionStorage.setItem(KEPT, JSON.stringify(session));
}

// Back can bring a page out of the browser's cache, with the rows and the tokens of a login that has since ended.
window.addEventListener("pageshow", ({ persisted }) => {
  if (persisted && JSON.stringify(session) !== (sessionStorage.getItem(KEPT) ?? "null")) startOver();
});

/** Returns the name that the provider has given for the person, if they have signed in there. */
export const personsName = () => session?.name;

/** Empties the page and opens the console anew. The promise never settles, so that no waiting request goes on. */
function startOver() {
  document.body.replaceChildren();
  history.replaceState(null, "", "/console");
  location.reload();
  return new Promise(() => {});
}

async function logInAgain() {
  const previous = session;
  keep(await logIn(previous));
  // Several people, or keys, can act as one user and still be given different rows.
  const differs = (each) => (previous[each] ?? null) !== (session[each] ?? null);
  if (previous && ["userid", "subject", "key"].some(differs)) await startOver();
}

async function refreshOwnTokens() {
  try {
    const pair = await ask("/v1/auth/refresh", { refresh_token: session.refreshToken }, headersOf(session));
    keep({ ...session, ...ownSession(pair) });
  } catch (error) {
    if (!["invalid_refresh_token", "bad_token", "user_disabled"].includes(error.code)) throw error;
    await logInAgain();
  }
}

/** Renews the session. A provider's token that cannot be renewed stays in use until the service refuses it. */
async function renew(isRefused) {
  if (session?.refreshToken) return refreshOwnTokens();
  const refreshToken = session?.providerRefreshToken;
  const tokens = refreshToken && (await refreshAtProvider(refreshToken).catch(() => null));
  if (tokens) keep({ ...session, ...providerSession(tokens) });
  else if (session && !isRefused) keep({ ...session, renewAt: Date.now() + RETRY_MILLISECONDS });
  else await logInAgain();
}

/** Returns a request's auth headers, renewed if need be. `refused` are headers that have just got a 401. */
export async function credentials(refused = null) {
  await renewal;
  const isRefused = Boolean(session) && refused?.Authorization === headersOf(session).Authorization;
  if (!session || isRefused || Date.now() > session.renewAt) {
    renewal ??= renew(isRefused).finally(() => {
      renewal = null;
    });
  }
  await renewal;
  return headersOf(session);
}

/** Logs in again with a password that has just been set, as that has ended the user's tokens. */
export const resume = async (username, password) => keep(await withPassword(username, password));

/** Ends the login on the service, and forgets it here even if that fails. */
export async function logOut() {
  const options = {
    method: "POST",
    headers: headersOf(session),
    credentials: "omit",
    signal: AbortSignal.timeout(5000),
  };
  const ending = session.refreshToken && fetch("/v1/auth/logout", options).then(requireSuccess);
  if (session.name) noteLogout();
  isLoggedOut = true;
  sessionStorage.clear();
  document.querySelector("main").replaceChildren();
  await Promise.resolve(ending).catch(
    (error) =>
      ["bad_token", "user_disabled"].includes(error.code) ||
      showDialog(
        "Logged out in this tab only",
        h("p", "The service was not told, so the login lasts until it expires."),
      ),
  );
  await startOver();
}

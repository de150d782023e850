// The user's tokens, and the login that asks for them over whatever page is open.

import { h } from "./dom.js";
import { requireSuccess, unreachable } from "./failures.js";
import { checkbox, field, form, input } from "./forms.js";
import { showDialog } from "./widgets.js";

// The session is kept in sessionStorage, so that a reload keeps the login and closing the tab ends it.
const KEPT = "dbconnector";
let session = JSON.parse(sessionStorage.getItem(KEPT));
let renewal = null;

function keep(renewed) {
  session = renewed;
  sessionStorage.setItem(KEPT, JSON.stringify(session));
}

function headersOf({ authToken, actAs }) {
  // A header takes bytes, and the service reads them as UTF-8.
  const name = actAs ? { "X-Act-As": String.fromCharCode(...new TextEncoder().encode(actAs)) } : {};
  return { Authorization: `Bearer ${authToken}`, ...name };
}

async function ask(path, options) {
  const response = await fetch(path, { credentials: "omit", ...options }).catch(() => Promise.reject(unreachable()));
  return (await requireSuccess(response)).json();
}

async function newPair(path, body, headers) {
  const pair = await ask(path, { method: "POST", body: JSON.stringify(body), headers });
  const { iat, exp } = JSON.parse(atob(pair.authToken.split(".")[1].replaceAll("-", "+").replaceAll("_", "/")));
  // Renew after 70% of the token's lifetime. Its expiry time is no guide, as this computer's clock may be wrong.
  return { ...pair, renewAt: Date.now() + (exp - iat - 1) * 700 };
}

async function withToken(authToken, actAs) {
  const { ID, Subject, Key } = await ask("/v1/me", { headers: headersOf({ authToken, actAs }) });
  return { authToken, actAs, userid: ID, subject: Subject, key: Key };
}

function logIn() {
  const username = input({
    autocomplete: "username",
    autocapitalize: "none",
    required: true,
    value: session?.username,
  });
  const secret = input({ type: "password", autocomplete: "current-password", required: true });
  const secretField = field("Password", secret);
  const byToken = checkbox("Use an API key or a single sign-on token", false, (isOn) => {
    secretField.querySelector("label").textContent = isOn ? "Key or token" : "Password";
    username.required = !isOn;
  });
  return new Promise((resolve) => {
    async function submit() {
      const renewed = username.required
        ? await newPair("/v1/auth", { username: username.value, password: secret.value })
        : await withToken(secret.value.trim(), username.value.trim());
      // Several people, or keys, can act as one user and still be given different rows.
      const isAnother =
        session && ["userid", "subject", "key"].some((each) => (session[each] ?? null) !== (renewed[each] ?? null));
      keep({ ...renewed, username: username.value });
      // The page still shows the previous user's data.
      if (isAnother) return location.reload();
      dialog.remove();
      resolve();
    }

    const dialog = h(
      "dialog.login",
      {
        "aria-label": "Log in",
        oncancel: (event) => event.preventDefault(),
        onclose: () => dialog.isConnected && dialog.showModal(),
      },
      h("h2.brand", h("img", { src: "/console/icon.svg", alt: "" }), "DBConnector"),
      session && h("p.muted", "Your login has ended. Log in again, and go on where you were."),
      form([field("Username", username), secretField, byToken], "Log in", submit),
    );
    document.body.append(dialog);
    dialog.showModal();
    if (username.value) secret.focus();
  });
}

async function refreshOrLogIn() {
  if (!session?.refreshToken) return logIn();
  try {
    keep({
      ...session,
      ...(await newPair("/v1/auth/refresh", { refresh_token: session.refreshToken }, headersOf(session))),
    });
  } catch (error) {
    if (!["invalid_refresh_token", "bad_token", "user_disabled"].includes(error.code)) throw error;
    await logIn();
  }
}

/** Returns a request's auth headers, renewed if need be. `refused` are headers that have just got a 401. */
export async function credentials(refused = null) {
  if (!session || Date.now() > session.renewAt || refused?.Authorization === headersOf(session).Authorization) {
    renewal ??= refreshOrLogIn().finally(() => {
      renewal = null;
    });
  }
  await renewal;
  return headersOf(session);
}

/** Logs in again with a password that has just been set, as that has ended the user's tokens. */
export async function resume(username, password) {
  keep({ ...(await newPair("/v1/auth", { username, password })), username });
}

/** Ends the login on the service, and forgets it here even if that fails. */
export async function logOut() {
  const options = {
    method: "POST",
    headers: headersOf(session),
    credentials: "omit",
    signal: AbortSignal.timeout(5000),
  };
  const ending = session.refreshToken && fetch("/v1/auth/logout", options).then(requireSuccess);
  sessionStorage.clear();
  await Promise.resolve(ending).catch(
    (error) =>
      ["bad_token", "user_disabled"].includes(error.code) ||
      showDialog(
        "Logged out in this tab only",
        h("p", "The service was not told, so the login lasts until it expires."),
      ),
  );
  location.replace("/console");
}

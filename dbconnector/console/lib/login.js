// The login dialog, which opens over whatever page is shown, and the three ways in that it offers.

import { ask, headersOf } from "./ask.js";
import { fill, h } from "./dom.js";
import { Failure } from "./failures.js";
import { checkbox, field, form, input } from "./forms.js";
import { onAnswer, signInUrl } from "./sign-in.js";
import { button, failure, notice, showDialog } from "./widgets.js";

// A token is renewed after 70% of its lifetime. Its expiry time is no guide, as this computer's clock may be wrong.
const renewalTime = (seconds) => Date.now() + (seconds - 1) * 700;

/** Returns a session for a reply with the service's own pair of tokens. */
export function ownSession(pair) {
  const { iat, exp } = JSON.parse(atob(pair.authToken.split(".")[1].replaceAll("-", "+").replaceAll("_", "/")));
  return { ...pair, renewAt: renewalTime(exp - iat) };
}

/** Returns the parts of a session that come from the provider's tokens. */
export function providerSession({ authToken, refreshToken, expiresIn }) {
  return { authToken, ...(refreshToken && { providerRefreshToken: refreshToken }), renewAt: renewalTime(expiresIn) };
}

export const withPassword = async (username, password) => ({
  ...ownSession(await ask("/v1/auth", { username, password })),
  username,
});

async function chosenUser(usernames) {
  const question = h("p", "You may work as any of these users. Each has its own grants.");
  const actions = (close) => usernames.map((name) => button(name, () => close(name)));
  const chosen = await showDialog("Choose a user", question, actions);
  if (!chosen) throw new Failure("No user was chosen.");
  return chosen;
}

/** Returns a session for a key or a provider's token. Of several users, it takes the `previous` session's, or asks. */
async function withToken(authToken, previous, actAs) {
  try {
    const { ID, Subject, Key } = await ask("/v1/me", undefined, headersOf({ authToken, actAs }));
    return { authToken, actAs, userid: ID, subject: Subject, key: Key };
  } catch (error) {
    if (error.code !== "several_users") throw error;
    const { users } = error.details;
    return withToken(authToken, null, users.includes(previous?.actAs) ? previous.actAs : await chosenUser(users));
  }
}

function passwordForm(previous, done) {
  const username = input({
    autocomplete: "username",
    autocapitalize: "none",
    required: true,
    autofocus: !previous?.username,
    value: previous?.username,
  });
  const secret = input({
    type: "password",
    autocomplete: "current-password",
    required: true,
    autofocus: Boolean(previous?.username),
  });
  const [usernameField, secretField] = [field("Username", username), field("Password", secret)];
  const byToken = checkbox("Use an API key or a single sign-on token", false, (isOn) => {
    secretField.querySelector("label").textContent = isOn ? "Key or token" : "Password";
    username.disabled = usernameField.hidden = isOn;
  });
  const submit = async () =>
    done(
      await (username.disabled ? withToken(secret.value.trim(), previous) : withPassword(username.value, secret.value)),
    );
  return form([usernameField, secretField, byToken], "Log in", submit);
}

/** Builds the place of the link to the provider. It fills later, so that a silent provider holds up no password. */
function providerLink(previous, done) {
  const place = h("div.stack.provider");
  // With work on the page, the provider opens in another tab, which closes itself afterwards.
  const away = document.querySelector("main h1") && { target: "_blank", rel: "noopener" };
  async function offer(...before) {
    const link = await signInUrl().then(
      (href) => href && h("a.button.primary", { href, ...away }, "Sign in with single sign-on"),
      (error) =>
        notice(
          h("p", error.message),
          button("Try single sign-on again", () => offer()),
        ),
    );
    fill(place, before, link);
  }
  let isAnswered = false;
  onAnswer(async (coming) => {
    isAnswered = true;
    fill(place, notice("Signing you in…"));
    try {
      const tokens = await coming;
      done({ ...(await withToken(tokens.authToken, previous)), ...providerSession(tokens), name: tokens.name });
    } catch (error) {
      await offer(failure(error));
    }
  });
  if (!isAnswered) offer();
  return place;
}

/** Asks for a login until one succeeds. Returns its session. `previous` is the session that has ended, if any. */
export function logIn(previous) {
  return new Promise((resolve) => {
    function done(session) {
      dialog.remove();
      resolve(session);
    }
    const dialog = h(
      "dialog.login",
      {
        "aria-label": "Log in",
        oncancel: (event) => event.preventDefault(),
        onclose: () => dialog.isConnected && dialog.showModal(),
      },
      h("h2.brand", h("img", { src: "/console/icon.svg", alt: "" }), "DBConnector"),
      previous && h("p.muted", "Your login has ended. Log in again, and go on where you were."),
      providerLink(previous, done),
      passwordForm(previous, done),
    );
    document.body.append(dialog);
    dialog.showModal();
  });
}

// Signing in at the identity provider: the browser's half of the authorization code flow, with PKCE and `state`.

import { ask } from "./ask.js";
import { Failure } from "./failures.js";

const ROUTE = "/v1/auth/provider";
const STARTED = "dbconnector-sign-in";
const LOGGED_OUT = "dbconnector-logged-out";
const redirectUri = `${location.origin}/console`;
// Carries the provider's answer from the tab that it came to, to the tab that holds the work.
const otherTabs = new BroadcastChannel(STARTED);
let answerHere = null;

const base64Url = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
const randomText = () => base64Url(crypto.getRandomValues(new Uint8Array(32)));
const redeem = (grant) => ask(ROUTE, grant);

export const refreshAtProvider = (refreshToken) => redeem({ refreshToken });

/** Makes the provider ask who is there at the next sign-in, or it would let the next person in as the last one. */
export const noteLogout = () => localStorage.setItem(LOGGED_OUT, "yes");

/** Returns the URL of a new sign-in, or null if the service offers none. */
export async function signInUrl() {
  const { url } = await ask(ROUTE);
  if (!url) return null;
  if (!crypto.subtle) throw new Failure("Single sign-on needs this page to be opened with https.");
  const started = { state: randomText(), codeVerifier: randomText(), place: location.hash };
  sessionStorage.setItem(STARTED, JSON.stringify(started));
  return `${url}&${new URLSearchParams({
    redirect_uri: redirectUri,
    state: started.state,
    code_challenge: base64Url(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(started.codeVerifier))),
    code_challenge_method: "S256",
    ...(localStorage.getItem(LOGGED_OUT) && { prompt: "login" }),
  })}`;
}

/** Returns the sign-in that this tab has started, if the answer belongs to it. It can be had only once. */
function takeStarted(answer) {
  const started = JSON.parse(sessionStorage.getItem(STARTED));
  // Some providers leave the state out of a refusal. A code never counts without it.
  if (!started || (answer.state ? answer.state !== started.state : answer.code)) return null;
  sessionStorage.removeItem(STARTED);
  return started;
}

async function tokensFor(answer, { codeVerifier }) {
  // Without the state, anyone could have written the description.
  if (!answer.code)
    throw new Failure(
      `The provider has not signed you in. ${(answer.state && (answer.error_description ?? answer.error)) ?? ""}`,
    );
  const tokens = await redeem({ code: answer.code, codeVerifier, redirectUri });
  localStorage.removeItem(LOGGED_OUT);
  return tokens;
}

/** Takes the provider's answer out of the URL. Returns true if it was not for this tab, and has been passed on. */
export function passAnswerOn() {
  const answer = Object.fromEntries(new URLSearchParams(location.search));
  if (!(answer.code || answer.error)) return false;
  const started = takeStarted(answer);
  history.replaceState(null, "", redirectUri + (started?.place ?? ""));
  if (started) answerHere = tokensFor.bind(null, answer, started);
  else otherTabs.postMessage(answer);
  return !started;
}

/** Calls `listener` with a promise of the tokens, whenever the provider has answered this tab's sign-in. */
export function onAnswer(listener) {
  otherTabs.onmessage = ({ data: answer }) => {
    const started = takeStarted(answer);
    if (started) listener(tokensFor(answer, started));
  };
  if (answerHere) listener(answerHere());
  answerHere = null;
}

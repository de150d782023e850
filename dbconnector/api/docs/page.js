"use strict";

// An auth token can be set to live very briefly, so one is refreshed just before it is used.
const FRESH_MILLISECONDS = 1000;
const statusLine = document.getElementById("status");
const showsOwn = document.getElementById("own");
// The credential is kept only in memory, so that closing the page logs out.
let session = null;

const bearer = (authToken) => ({ Authorization: `Bearer ${authToken}` });

/** Returns a reply's JSON. If the request fails, it logs out, says why, and returns null. */
async function ask(path, body, headers) {
  try {
    const response = await fetch(path, { method: body ? "POST" : "GET", body: JSON.stringify(body), headers });
    const reply = await response.json();
    if (response.headers.has("X-Error-Code")) throw new Error(reply.error || "Refused");
    return reply;
  } catch (error) {
    begin(null, `Not logged in: ${error.message}`);
    return null;
  }
}

function begin(tokens, text) {
  session = tokens && { ...tokens, since: Date.now() };
  statusLine.textContent = text;
  statusLine.className = session ? "" : "failed";
  showsOwn.disabled = !session;
  // The tables on the page are those of the caller before.
  if (showsOwn.checked) {
    showsOwn.checked = false;
    draw();
  }
}

async function withToken(request) {
  if (session?.refreshToken && Date.now() - session.since > FRESH_MILLISECONDS) {
    const pair = await ask("/v1/auth/refresh", { refresh_token: session.refreshToken }, bearer(session.authToken));
    session = pair && { ...pair, since: Date.now() };
  }
  if (session) Object.assign(request.headers, bearer(session.authToken));
  return request;
}

function onSubmit(id, logIn) {
  const form = document.getElementById(id);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const [tokens, username] = await logIn(Object.fromEntries(new FormData(form)));
    if (!(tokens && username)) return;
    form.querySelector("[type=password]").value = "";
    begin(tokens, `Logged in as ${username}.`);
  });
}

function draw() {
  SwaggerUIBundle({
    url: showsOwn.checked ? "/v1/openapi.json" : "/openapi.json",
    dom_id: "#api",
    tryItOutEnabled: true,
    displayRequestDuration: true,
    defaultModelsExpandDepth: 0,
    validatorUrl: null,
    requestInterceptor: withToken,
  });
}

onSubmit("login", async (typed) => [await ask("/v1/auth", typed), typed.username]);
onSubmit("key", async ({ key }) => [{ authToken: key.trim() }, (await ask("/v1/me", undefined, bearer(key.trim())))?.Username]);
showsOwn.addEventListener("change", draw);
draw();

// The calls that come before a login, and so carry no credential unless they are given one.

import { requireSuccess, unreachable } from "./failures.js";

/** Returns the JSON reply to a GET, or to a POST if there is a body. */
export async function ask(path, body, headers) {
  const options = { method: body ? "POST" : "GET", body: JSON.stringify(body), headers, credentials: "omit" };
  const response = await fetch(path, options).catch(() => Promise.reject(unreachable()));
  return (await requireSuccess(response)).json();
}

export function headersOf({ authToken, actAs }) {
  // A header takes bytes, and the service reads them as UTF-8.
  const name = actAs ? { "X-Act-As": String.fromCharCode(...new TextEncoder().encode(actAs)) } : {};
  return { Authorization: `Bearer ${authToken}`, ...name };
}

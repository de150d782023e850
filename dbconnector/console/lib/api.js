// Calls of the public API, with the user's own token.

import { requireSuccess, unreachable } from "./failures.js";
import { parse, stringify } from "./json.js";
import { credentials } from "./session.js";

/** URL-encodes each name in a template, as in path`/v1/users/${name}`, so that it stays one path segment. */
export const path = (pieces, ...names) => String.raw({ raw: pieces }, ...names.map(encodeURIComponent));

async function authorized(send) {
  let headers = await credentials();
  for (let tries = 1; ; tries++) {
    const response = await send(headers).catch(() => Promise.reject(unreachable()));
    if (response.status !== 401 || tries === 3) return requireSuccess(response);
    headers = await credentials(headers);
  }
}

export function request(method, url, { body, accept = "application/json", signal, tag, key } = {}) {
  const sent = { method, signal, body: body && stringify(body), credentials: "omit", cache: "no-store" };
  const own = { Accept: accept, ...(tag && { "If-Match": tag }), ...(key && { "Idempotency-Key": key }) };
  return authorized((headers) => fetch(url, { ...sent, headers: { ...headers, ...own } }));
}

export async function jsonOf(response) {
  const text = await response.text().catch(() => Promise.reject(unreachable()));
  return text ? parse(text) : null;
}

export const send = (method, url, body, signal) => request(method, url, { body, signal }).then(jsonOf);
export const get = (url, signal) => send("GET", url, undefined, signal);

/** Returns a record and its ETag. A `request` with that `tag` fails if someone has changed the record since. */
export async function getWithTag(url, signal) {
  const response = await request("GET", url, { signal });
  return [await jsonOf(response), response.headers.get("ETag")];
}

export const randomKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** Returns a `request` that writes once: after a lost reply, the same write goes again with the same Idempotency-Key. */
export function writeOnce() {
  let [unanswered, key] = [];
  return async (method, url, options) => {
    const sent = stringify([method, url, options]);
    if (sent !== unanswered) [unanswered, key] = [sent, randomKey()];
    try {
      const reply = await jsonOf(await request(method, url, { ...options, key }));
      unanswered = undefined;
      return reply;
    } catch (error) {
      if (error.isUndone) unanswered = undefined;
      throw error;
    }
  };
}

/** Returns a URL that makes one GET as the user, with no header. */
export const signedLink = async (url) => (await send("POST", "/v1/links", { path: url, expires: "2m" })).url;

/** Uploads a file. It uses XMLHttpRequest, as fetch does not report an upload's progress. */
export function upload(url, file, ownHeaders, onProgress) {
  const post = (headers) =>
    new Promise((resolve, reject) => {
      const xhr = new XMLHttpRequest();
      xhr.open("POST", url);
      for (const [name, value] of Object.entries({ ...headers, ...ownHeaders })) xhr.setRequestHeader(name, value);
      xhr.upload.onprogress = (event) => onProgress(event.loaded / event.total);
      xhr.onerror = reject;
      xhr.onload = () => {
        const lines = xhr.getAllResponseHeaders().trim().split("\r\n");
        resolve(
          new Response(xhr.response, { status: xhr.status, headers: lines.map((line) => line.split(/: (.*)/, 2)) }),
        );
      };
      xhr.send(file);
    });
  return authorized(post).then(jsonOf);
}

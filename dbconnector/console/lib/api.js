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

export function request(method, url, { body, accept = "application/json", signal, tag } = {}) {
  const sent = { method, signal, body: body && stringify(body), credentials: "omit", cache: "no-store" };
  const own = { Accept: accept, ...(tag && { "If-Match": tag }) };
  return authorized((headers) => fetch(url, { ...sent, headers: { ...headers, ...own } }));
}

async function jsonOf(response) {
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

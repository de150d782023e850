// Turns failed replies into messages for the user.

import { parse } from "./json.js";
import { inScreenWords, meaningOfState } from "./wording.js";

// Messages by error code, since a 403 or a 500 carries nothing but its code.
const MEANINGS = {
  role_too_low: "Your role does not allow this. Ask an administrator, or an OWNER if it concerns one.",
  no_grant: "You hold no grant for this connection. Ask an administrator for one.",
  outside_grant: "This is outside your grant. Ask an administrator to widen it.",
  row_outside_grant: "A row would lie outside those that you may write, so nothing was changed.",
  connection_disabled: "The connection is disabled. An administrator can enable it under Connections.",
  address_not_listed: "This user may not be used from your address.",
  key_forbidden: "An API key cannot do this. Log in with a password.",
  sign_on_forbidden: "A single sign-on token cannot make keys or set passwords. Log in with a password.",
  no_matching_user: "No user of this service is set up for you. Ask an administrator for a sign-on rule.",
  claim_missing: "This needs a claim from single sign-on, which you do not have.",
  flooding: "There have been too many requests. Wait a minute, and try again.",
  precondition_failed: "Someone else has changed or deleted this since you opened it. Copy your changes, and reload.",
  username_taken: "Another user has that name.",
  connection_name_taken: "Another connection has that name.",
  user_field_too_long: "“Username” takes up to 100 characters, “Addresses” 150, and “Life of a token” 10.",
  row_not_found: "That row is gone. Someone may have deleted it, or changed its key.",
  not_found: "That no longer exists. Start over from the list.",
};

// After these, a write is known to be undone, and its Idempotency-Key would only bring the same refusal again.
const UNDONE = [
  "database_refused",
  "refused_under_grant",
  "statement_failed",
  "row_outside_grant",
  "bad_rows",
  "invalid_upsert",
  "unexpected_results",
  "precondition_failed",
];

export class Failure extends Error {
  isUndone = false;

  constructor(message, code = "", details = {}) {
    super(message);
    this.code = code;
    this.details = details;
  }
}

export const unreachable = () => new Failure("The service did not answer. Check your network, and try again.");

/** Throws if the reply is an error. X-Error-Code decides, as a rate-limited reply can have the status 200. */
export async function requireSuccess(response) {
  const code = response.headers.get("X-Error-Code");
  if (response.ok && !code) return response;
  const details = await response
    .text()
    .then(parse)
    .catch(() => ({}));
  const id = response.headers.get("X-Request-Id");
  const unexplained = `The request failed with the status ${response.status}.${id ? ` The log has it as ${id}.` : ""}`;
  const doubt = response.headers.has("X-May-Have-Written") ? " Some of it may have been written: check the data." : "";
  const meaning = meaningOfState(response.headers.get("X-Database-Error")?.match(/sqlstate=(\w+)/)?.[1]);
  const said = meaning ? `${meaning} The database says: ${details.error}` : inScreenWords(details.error ?? unexplained);
  const error = new Failure((MEANINGS[code] ?? said) + doubt, code, details);
  throw Object.assign(error, { isUndone: !doubt && UNDONE.includes(code) });
}

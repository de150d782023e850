// The requests that are running, and the latest that failed or were slow.

import { get, path, send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { radios } from "../lib/forms.js";
import { recordTable } from "../lib/tables.js";
import { badge, button, card, confirmed, failure, time, toast } from "../lib/widgets.js";
import { meaningOfState } from "../lib/wording.js";

const INTERVAL = 2000;
const STATES = [
  ["running", "Running"],
  ["failed", "Failed"],
  ["slow", "Slow"],
];
const NONE = {
  running: "No request has been running for over 2 s.",
  failed: "No request has failed in the last day.",
  slow: "No request has taken over 2 s in the last day.",
};

const CAUSES = {
  bad_headings: "A file's headings do not fit the table",
  bad_rows: "A file has bad values",
  doubtful_file: "A file can be read in two ways",
  extra_missing: "A library for that format is not installed",
  precondition_failed: "Someone else had changed it first",
};

const lines = (first, ...details) => [first, h("br"), h("small", details.filter(Boolean).join(" · "))];

/** Returns a failure's cause in words. The service keeps no message that could quote a caller's values. */
function whyOf({ Code, Reason }) {
  const state = Reason?.match(/^SQLSTATE (\w{5})/)?.[1];
  if (state) return [meaningOfState(state), Reason].filter(Boolean).join(" ");
  return Reason ?? CAUSES[Code] ?? Code.replaceAll("_", " ");
}

async function cancel(request) {
  const consequence = "Its statement is stopped, and what it has written is undone where that can be done.";
  if (!(await confirmed(`Cancel the request of ${request.User}?`, consequence, "Cancel the request"))) return;
  await send("DELETE", path`/v1/requests/${request.ID}`);
  toast("Asked its worker to cancel it");
}

function columnsFor(state) {
  const own = {
    running: {
      "Running for": (each) => h("span", { "data-started": each.Started }),
      _Actions: (each) => button("Cancel", () => cancel(each), "danger", { "aria-label": `Cancel ${each.ID}` }),
    },
    failed: { Why: (each) => lines(badge(`${each.Status} ${each.Code}`, "warn"), whyOf(each)) },
    slow: { Took: (each) => `${each.Seconds} s` },
  };
  return {
    Who: (each) => lines(each.User ?? "Not known", each.Subject, each.Key, each.Address),
    ...own[state],
    When: (each) => lines(time(each.Started), each.Count > 1 && `${each.Count} times`),
    What: (each) =>
      lines(
        each.Operation ?? each.Route?.replace(/<(\w+:)?(\w+)>/g, "…"),
        each.Connection,
        each.Statement,
        ...each.Tables,
      ),
    SQL: (each) => each.SQL && h("code", each.SQL),
  };
}

/** Builds the card, and keeps it current until `signal` says that the page has been left. */
export function requestsCard(signal) {
  const place = h("div");
  let [state, shown] = ["running", ""];
  async function read() {
    const asked = state;
    const found = await get(`/v1/requests?state=${asked}`, signal).catch((error) => error);
    const latest = asked + (found.message ?? JSON.stringify(found.map((each) => [each.ID, each.Count, each.SQL])));
    // An unchanged list is left alone, so that it keeps the focus.
    if (asked !== state || latest === shown) return;
    shown = latest;
    if (found instanceof Error) fill(place, failure(found));
    else fill(place, found.length ? recordTable("Requests", columnsFor(state), found) : h("p.muted", NONE[state]));
  }
  async function poll() {
    if (!document.hidden) await read();
    for (const each of place.querySelectorAll("[data-started]"))
      each.textContent = `${Math.max(2, Math.round((Date.now() - Date.parse(each.dataset.started)) / 1000))} s`;
    if (!signal.aborted) setTimeout(poll, INTERVAL);
  }
  function choose(chosen) {
    state = chosen;
    read();
  }
  poll();
  return card("Requests", radios("Show", STATES, state, choose), place);
}

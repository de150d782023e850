// One task's metrics, read every two seconds and drawn as small charts.

import { request } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { failure } from "../lib/widgets.js";

const INTERVAL = 2000;
const POINTS = 60;
const FEWEST_STEPS = 8;
const OWN_POLLING = /route="\/(admin\/metrics|v1\/requests)"/;
const SAMPLE = /^dbconnector_(\w+)(\{.*\})? (\S+)$/gm;

function totalsIn(text) {
  const totals = {
    at: performance.now() / 1000,
    requests_total: 0,
    errors_total: 0,
    request_seconds_sum: 0,
    request_seconds_count: 0,
    in_use: 0,
    limit: 0,
  };
  for (const [, name, labels = "", value] of text.matchAll(SAMPLE)) {
    const key = name === "pool_connections" ? labels.match(/[{,]state="(\w+)"/)?.[1] : name;
    if (key in totals && !OWN_POLLING.test(labels)) totals[key] += Number(value);
  }
  return totals;
}

const rise = (key, before, now) => Math.max(0, now[key] - before[key]);
const perSecond = (key) => (before, now) => rise(key, before, now) / (now.at - before.at);
const CHARTS = [
  { title: "Requests", unit: () => "a second", measure: perSecond("requests_total") },
  { title: "Errors", unit: () => "a second", measure: perSecond("errors_total"), kind: "bad" },
  {
    title: "Latency",
    unit: () => "ms, mean",
    measure: (before, now) =>
      (1000 * rise("request_seconds_sum", before, now)) / (rise("request_seconds_count", before, now) || 1),
  },
  { title: "Pools", unit: (now) => `of ${now.limit} in use`, measure: (_, now) => now.in_use },
];

function chart({ title, unit, measure, kind = "" }, samples) {
  const values = samples.slice(1).map((now, at) => measure(samples[at], now));
  const figure = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
  const peak = Math.max(0, ...values);
  const [first, step] = [1, (POINTS - 1) / Math.max(values.length - 1, FEWEST_STEPS)];
  const line = values.map((value, at) => `${first + at * step},${39 - (36 * value) / (peak || 1)}`).join(" ");
  const paths = values.length > 0 && [
    h("path.area", { d: `M${first},40 ${line} V40Z` }),
    h("path.stroke", { d: `M${line}` }),
  ];
  return h(
    `div.card.chart.${kind}`,
    h("h2", title),
    h("p", h("strong", values.length ? figure(values.at(-1)) : "–"), h("span.muted", ` ${unit(samples.at(-1))}`)),
    h("svg", { viewBox: `1 0 ${POINTS - 1} 40`, preserveAspectRatio: "none", "aria-hidden": "true" }, paths),
    h("small", `Peak ${figure(peak)}`),
  );
}

/** Builds the charts, and polls the metrics until `signal` says that the page has been left. */
export function liveCharts(signal) {
  const [charts, note] = [h("div.charts"), h("div", h("p.muted", "Reading the metrics…"))];
  // Behind a load balancer each reading may be another task's, and their counts do not add up.
  const tasks = new Map();
  let shown;
  async function read() {
    const response = await request("GET", "/admin/metrics", { accept: "text/plain", signal });
    const task = response.headers.get("X-Task-Id");
    tasks.set(task, [...(tasks.get(task) ?? []), totalsIn(await response.text())].slice(-POINTS - 1));
    const isGone = !shown || tasks.get(task).at(-1).at - tasks.get(shown).at(-1).at > 30;
    shown = isGone ? task : shown;
    fill(
      charts,
      CHARTS.map((each) => chart(each, tasks.get(shown))),
    );
    const others = tasks.size > 1 ? `, one of ${tasks.size} that have answered` : "";
    fill(note, h("p.muted", `The task ${shown}${others}. The charts fill while this page is open.`));
  }
  async function poll() {
    if (!document.hidden) await read().catch((error) => signal.aborted || fill(note, failure(error)));
    if (!signal.aborted) setTimeout(poll, INTERVAL);
  }
  poll();
  return [charts, note];
}

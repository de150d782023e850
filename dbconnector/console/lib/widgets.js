// The small parts that all pages share.

import { h } from "./dom.js";
import { Failure } from "./failures.js";

let toastTimer;

export function toast(text) {
  const place = document.getElementById("toast");
  place.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => place.replaceChildren(), 4000);
}

export function failure(error, ...more) {
  if (!(error instanceof Failure)) console.error(error);
  return h("div.notice.bad", { role: "alert" }, h("p", error.message), more);
}

export const notice = (...content) => h("div.notice", { role: "status" }, content);
export const success = (...content) => h("div.notice.good", { role: "status" }, content);
export const badge = (text, kind = "") => h(`span.badge.${kind}`, text);
export const emptyState = (title, advice, action) => h("div.empty", h("p.lead", title), h("p.muted", advice), action);
export const heading = (title, ...tools) => h("div.heading", h("h1", title), h("div.actions", tools));
export const card = (title, ...content) => h("section.card", title && h("h2", title), content);
export const linkButton = (text, href, kind = "") => h(`a.button.${kind}`, { href }, text);
export const backLink = (text, href) => h("a.back", { href }, `← ${text}`);
export const amount = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function time(moment, otherwise = "Never") {
  if (!moment) return h("span.muted", otherwise);
  const shown = new Date(moment).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  return h("time", { datetime: moment, title: moment }, shown);
}

export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter(([, value]) => value !== undefined).map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}

/** Runs `work`, and ignores further presses until it ends. Unlike `disabled`, this keeps the focus. */
export async function whileBusy(element, work) {
  if (element.hasAttribute("aria-busy")) return;
  element.setAttribute("aria-busy", "true");
  try {
    await work();
  } finally {
    element.removeAttribute("aria-busy");
  }
}

export function button(text, action, kind = "", attributes = {}) {
  const press = () =>
    whileBusy(element, () => action(element)).catch((error) => showDialog("That did not work", failure(error)));
  const element = h(`button.${kind}`, { type: "button", onclick: press, ...attributes }, text);
  return element;
}

/** Shows a modal dialog. Returns a promise of the answer that it is closed with. */
export function showDialog(title, content, actions = (close) => button("Close", close)) {
  const close = (answer) => dialog.close(typeof answer === "string" ? answer : "");
  const dialog = h("dialog", { "aria-label": title }, h("h2", title), content, h("div.actions.end", actions(close)));
  const closed = new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue)));
  closed.then(() => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return closed;
}

export function closeDialogs() {
  for (const each of document.querySelectorAll("dialog[open]")) each.close();
}

export async function confirmed(question, consequence, verb) {
  const actions = (close) => [button("Cancel", close), button(verb, () => close("yes"), "danger")];
  return (await showDialog(question, h("p", consequence), actions)) === "yes";
}

export function copyable(text, label) {
  const shown = h("pre", { tabindex: 0 }, text);
  async function copy(pressed) {
    getSelection().selectAllChildren(shown);
    // Over plain HTTP there is no clipboard object.
    await (navigator.clipboard?.writeText(text) ?? document.execCommand("copy"));
    pressed.textContent = "Copied";
    setTimeout(() => pressed.replaceChildren(label), 2000);
  }
  return h("div.copyable", shown, button(label, copy, "primary", { "aria-live": "polite" }));
}

// Fields and forms.

import { fill, h } from "./dom.js";
import { Failure } from "./failures.js";
import { parse, stringify } from "./json.js";
import { button, confirmed, failure, whileBusy } from "./widgets.js";

let lastId = 0;

export const input = (attributes) =>
  h("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });
export const codeArea = (value, attributes) =>
  h("textarea.code", { spellcheck: "false", rows: 8, value, ...attributes });
export const row = (...fields) => h("div.fields", fields);
export const group = (legend, ...content) => h("fieldset", h("legend", legend), content);
export const more = (summary, isOpen, ...content) =>
  h("details", { open: isOpen }, h("summary", summary), h("div.stack", content));

/** Builds a <select>. Each option is a value, or a [value, text] pair. */
export function select(options, chosen, attributes = {}) {
  const pairs = options.map((each) => (Array.isArray(each) ? each : [each, each]));
  return h(
    "select",
    attributes,
    pairs.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
  );
}

export function field(label, control, hint) {
  control.id = `field-${++lastId}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div.field",
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

export function checkbox(label, checked, onChange) {
  const box = h("input", { type: "checkbox", checked, onchange: () => onChange(box.checked) });
  return h("label.check", box, h("span", label));
}

/** Builds a checkbox for each choice. A chosen value that is not among them gets one too, so it is not lost unseen. */
export function ticks(choices, chosen, onChange) {
  let ticked = [...chosen];
  const tick = (choice) =>
    checkbox(choice, ticked.includes(choice), (isOn) => {
      ticked = isOn ? [...ticked, choice] : ticked.filter((each) => each !== choice);
      onChange(ticked);
    });
  return h("div.ticks", [...new Set([...choices, ...chosen])].map(tick));
}

export function radios(legend, options, chosen, onChange) {
  const name = `choice-${++lastId}`;
  const radio = ([value, text]) =>
    h(
      "label.check",
      h("input", { type: "radio", name, checked: value === chosen, onchange: () => onChange(value) }),
      h("span", text),
    );
  return group(legend, h("div.ticks", options.map(radio)));
}

/** Builds a list whose rows can be added and removed. It changes `items` in place, and calls `onChange`. */
export function listEditor(items, { noun, blank, controlsOf, onChange = () => {} }) {
  const rows = h("div.stack.tight");
  function rowOf(item) {
    function remove() {
      items.splice(items.indexOf(item), 1);
      element.remove();
      adder.focus();
      changed();
    }
    const element = h(
      "div.line",
      { oninput: onChange },
      controlsOf(item),
      button("✕", remove, "quiet", { "aria-label": `Remove this ${noun}` }),
    );
    return element;
  }
  function add() {
    items.push(blank());
    rows
      .appendChild(rowOf(items.at(-1)))
      .querySelector("input, select")
      .focus();
    changed();
  }
  function changed() {
    onChange();
    // Whoever watches the form for edits must see these too.
    rows.dispatchEvent(new Event("input", { bubbles: true }));
  }
  const adder = button(`+ Add a ${noun}`, add, "quiet");
  return h("div.stack.tight", fill(rows, items.map(rowOf)), h("div", adder));
}

/** Builds an input that keeps a key of an object up to date. */
export function bound(object, key, attributes = {}) {
  const oninput = (event) => Object.assign(object, { [key]: event.target.value });
  return attributes.options
    ? select(attributes.options, object[key], { ...attributes, options: null, oninput })
    : input({ value: String(object[key] ?? ""), ...attributes, oninput });
}

export const jsonArea = (value, attributes) => codeArea(stringify(value, ""), attributes);

export function jsonIn(control, what) {
  try {
    return parse(control.value);
  } catch (error) {
    throw new Failure(`${what} must be JSON, such as ["a", "b"] or {"a": 1}. ${error.message}`);
  }
}

/** Builds a form. If `submit` fails, the error is shown beside the button and all that was typed stays. */
export function form(content, verb, submit, ...otherActions) {
  const outcome = h("div");
  const submitter = h("button.primary", { type: "submit" }, verb);
  async function onsubmit(event) {
    event.preventDefault();
    fill(outcome);
    await whileBusy(submitter, submit).catch((error) => {
      fill(outcome, failure(error));
      // Enter submits from any field, and a long form's end may be far from there.
      element.lastChild.scrollIntoView({ block: "nearest" });
      outcome.scrollIntoView({ block: "nearest" });
    });
  }
  // What is changed during a save, or after it, would be wiped by the page that follows, so the form takes no change.
  function hold(event) {
    const isBusy = submitter.hasAttribute("aria-busy") || element.closest("main[aria-busy]");
    const isForBrowser = event.key && (event.ctrlKey || event.metaKey || /^(Tab|Escape|F\d+)$/.test(event.key));
    if (!isBusy || isForBrowser) return;
    event.preventDefault();
    event.stopPropagation();
  }
  const element = h("form.stack", { onsubmit }, content, outcome, h("div.actions", submitter, otherActions));
  for (const type of ["beforeinput", "keydown", "mousedown", "click"]) element.addEventListener(type, hold, true);
  // Open the <details> around an invalid field, or the browser cannot show its validation message.
  element.addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);
  return element;
}

/** Marks a form as unsaved once it is edited. Use it for forms that are much work to fill in again. */
export function guarded(element) {
  element.addEventListener("input", (event) => event.target.type === "search" || element.classList.add("unsaved"));
  return element;
}

export const hasUnsavedWork = () => Boolean(document.querySelector(".unsaved"));

export function markSaved() {
  for (const each of document.querySelectorAll(".unsaved")) each.classList.remove("unsaved");
}

/** Returns whether the page may be drawn anew. If that would lose unsaved work, it asks. */
export async function mayDiscard(question = "Leave without saving?", verb = "Leave") {
  // Work that is no form can bring its own words.
  const own = document.querySelector(".unsaved")?.dataset;
  const isFree = !own || (await confirmed(own.question ?? question, own.loss ?? "Your changes will be lost.", verb));
  if (isFree) markSaved();
  return isFree;
}

// The inputs of a training form, made from a method's description of them.

import { ApiError } from "../../common/api.js";
import { fill, html } from "../../common/dom.js";
import { base64Of, field, select } from "../ask.js";

const AS_USUAL = ["", "As usual"];

const textInput = ({ name, hint }) => html("input", { name, placeholder: hint });

const textArea = ({ name, hint }) => html("textarea", { name, rows: 3, placeholder: hint });

const trimmed = (texts) => texts.map((text) => text.trim()).filter(Boolean);

const linesOf = (input) => trimmed(input.value.split("\n"));

/** For each kind of control: how it is made, and how its value is read once it is filled in. */
const CONTROLS = {
  text: { make: textInput, read: (input) => input.value.trim() },
  number: {
    make: ({ name, hint }) =>
      html("input", { name, placeholder: hint, type: "number", step: "any" }),
    read: (input) => input.valueAsNumber,
  },
  checkbox: { make: ({ name }) => html("input", { name, type: "checkbox" }), read: () => true },
  yes_no: {
    make: ({ name }) => select({ name }, [AS_USUAL, ["yes", "Yes"], ["no", "No"]]),
    read: (input) => input.value === "yes",
  },
  choice: {
    make: ({ name, choices }) =>
      select({ name }, [AS_USUAL, ...choices.map((choice) => [choice, choice])]),
    read: (input) => input.value,
  },
  list: { make: textInput, read: (input) => trimmed(input.value.split(/[,;\s]+/)) },
  lines: { make: textArea, read: linesOf },
  named_lists: { make: textArea, read: readNamedLists },
  // The bytes travel as they are, so that the service's reader settles their encoding.
  file: {
    make: ({ name }) => html("input", { name, type: "file" }),
    read: (input) => base64Of(input.files[0], Infinity),
  },
};

function readNamedLists(input) {
  const lists = new Map();
  for (const line of linesOf(input)) {
    const at = line.indexOf("=");
    if (at < 1) throw new ApiError(`Write the line “${line}” as NAME=A,B.`);
    const name = line.slice(0, at).trim();
    const items = trimmed(line.slice(at + 1).split(","));
    lists.set(name, [...(lists.get(name) ?? []), ...items]);
  }
  return Object.fromEntries(lists);
}

function isFilled(input) {
  if (input.type === "checkbox") return input.checked;
  return Boolean(input.value.trim());
}

function labelled(described, input) {
  let element = field(described.label, input);
  if (described.control === "checkbox") {
    element = html("label", { class: "row" }, input, html("span", {}, described.label));
  }
  element.title = described.help;
  return element;
}

/** Some inputs, which take the place of an element's children. */
export class Fields {
  #entries;

  constructor(descriptions, place) {
    this.#entries = descriptions.map((described) => ({
      described,
      input: CONTROLS[described.control].make(described),
    }));
    fill(
      place,
      this.#entries.map(({ described, input }) => labelled(described, input)),
    );
  }

  /** Return the label of the first input that is required and empty, if there is one. */
  firstLacking() {
    const isLacking = ({ described, input }) => described.is_required && !isFilled(input);
    return this.#entries.find(isLacking)?.described.label;
  }

  nFileBytes() {
    return this.#entries.reduce((sum, { input }) => sum + (input.files?.[0]?.size ?? 0), 0);
  }

  /** Return the values of those that are filled in, by name. */
  async read() {
    const values = {};
    for (const { described, input } of this.#entries) {
      if (isFilled(input)) values[described.name] = await CONTROLS[described.control].read(input);
    }
    return values;
  }
}

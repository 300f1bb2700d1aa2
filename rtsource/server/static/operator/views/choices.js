// The set-up's forms: what there is to choose from, and what has been chosen.

import { get } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { clock, count } from "../../common/format.js";
import { modelOption, notice, setOptions, whenChanged } from "../parts.js";
import { announce, isRecording, keepLoading, on, store, unlessRefusal } from "../store.js";
import {
  carriedVisit,
  describeCarried,
  followsEarlierVisits,
  forgetCourse,
  loadCourse,
  offerCourse,
} from "./course-choice.js";
import { loadDisplayChoices, offerDisplays } from "./display-choice.js";

const LIBRARY = ["/protocols", "/model-kinds", "/models", "/montages", "/studies"];
const COMMON_MONTAGES = ["biosemi32", "biosemi64", "biosemi128", "GSN-HydroCel-129", "easycap-M1"];
const CORRECTIONS = { labels: "labels", unit: "unit", sfreq: "rate", montage: "positions" };

export const forms = [byId("stream-step"), byId("session-step")];
const [stream, session] = forms.map((form) => form.elements);
let protocols = [];
let studies = [];
let picked = null;
let corrected = null;
/** Whether the preview rests on the visits of a code that has been typed over since. */
let hasFollowed = false;

/** Return the body of a request to start: each field under its name, but for the empty ones. */
export function readChoices() {
  const choices = { models: {} };
  for (const field of forms.flatMap((form) => [...form.elements])) {
    const place = field.closest("#model-choices") ? choices.models : choices;
    if (field.name) place[field.name] = readField(field);
  }
  if (!choices.device) {
    choices.address = undefined;
    choices.device_settings = undefined;
  }
  const protocol = choices.study || choices.next_visit ? undefined : choices.protocol;
  // What is hidden does not apply, whatever it was left at.
  for (const field of [session.display, session.media, session.afresh]) {
    if (field.parentElement.hidden) choices[field.name] = undefined;
  }
  return { ...choices, stream: picked ?? undefined, protocol };
}

function readField(field) {
  const text = field.value.trim() || undefined;
  if (field.type === "checkbox") return field.checked;
  if (field.type === "number") return text && field.valueAsNumber;
  return text && "list" in field.dataset ? splitList(text) : text;
}

/** Spaces part the names only if nothing else does, since a label such as "EEG Fz" has one. */
function splitList(text) {
  const separated = text.split(/[,;\t]/).map((name) => name.trim());
  const names = separated.filter(Boolean);
  const isSetting = text.includes("=");
  return names.length === 1 && !isSetting ? names[0].split(/\s+/) : names;
}

// Giving up a session, carrying over and overriding are decided for one person at a time.
session.participant.addEventListener("input", () => {
  session.afresh.checked = false;
  hasFollowed ||= followsEarlierVisits();
  forgetCourse();
  explain();
});

export function forgetStream() {
  choose(null, "");
}

/** Corrections belong to one amplifier, so they go when another is chosen. */
function choose(name, device) {
  const source = name ?? device;
  const corrections = byId("corrections").querySelectorAll("input, select");
  if (source && corrected && source !== corrected)
    for (const field of corrections) field.value = "";
  corrected = source || corrected;
  picked = name;
  stream.device.value = device;
  if (!name) for (const radio of byId("streams").elements) radio.checked = false;
  showCorrections();
}

function showCorrections() {
  const fields = [...byId("corrections").querySelectorAll("input, select")];
  const used = fields.filter(({ value }) => value.trim()).map(({ name }) => CORRECTIONS[name]);
  setText(byId("corrections-used"), used.length ? `In use: ${used.join(", ")}` : "");
}

/** What belongs to one person must not be taken for the next one's. */
export function forgetPerson() {
  forgetCourse();
  const models = byId("model-choices").querySelectorAll("select");
  const { participant, channels, carry, display, media } = session;
  for (const field of [participant, channels, carry, display, media, ...models]) field.value = "";
  explain();
}

async function loadDevices() {
  if (stream.device.options.length) return;
  const { names, usual, error } = await get("/devices");
  setOptions(stream.device, [["", "None"], ...names.map((name) => [name, name])]);
  setText(byId("device-text"), error || "Through BrainFlow. Its EEG is not put on the network.");
  if (!usual || picked) return;
  byId("device-choice").open = true;
  stream.device.value = usual;
  stream.device.dispatchEvent(new Event("change", { bubbles: true }));
}

/** Go to the set-up of this participant's next session. */
export async function chooseStudy(study, participant) {
  await loadLibrary();
  forgetPerson();
  session.study.value = study;
  session.participant.value = participant;
  session.study.dispatchEvent(new Event("change", { bubbles: true }));
  location.hash = "setup";
}

/** Go to the set-up of a person's `next` visit, or else of a session with this `protocol`. */
export async function choosePerson(participant, { next, protocol, isOverriding = false }) {
  await loadLibrary();
  forgetPerson();
  session.study.value = "";
  session.participant.value = participant;
  session.next_visit.checked = Boolean(next);
  // Whatever was chosen for the person before is no choice for this one.
  session.protocol.value = protocol ?? "monitor";
  await updateCourse();
  if (next?.media) session.media.value = next.media;
  byId("shaping").open = isOverriding;
  session.protocol.dispatchEvent(new Event("change", { bubbles: true }));
  location.hash = "setup";
}

async function updateCourse() {
  await loadCourse(protocols.find(({ id }) => id === session.protocol.value));
  explain();
}

/** A preview is not started again for a new code alone, unless the session depends on that. */
async function followChange({ target }) {
  explain();
  if (!["participant", "study", "protocol", "next_visit"].includes(target.name)) return;
  await updateCourse().catch(unlessRefusal);
  if (target.name === "participant" && (hasFollowed || followsEarlierVisits())) announce("course");
  hasFollowed = false;
}

const showStreams = whenChanged((streams) => {
  const nothing = "No stream is in reach yet. Start the amplifier's LSL connector.";
  const choices = streams.map((stream) => streamChoice(stream, streams));
  fill(byId("streams"), choices.length ? choices : notice("note", nothing));
});

function streamChoice({ name, type, n_channels, sfreq, host, uid }, streams) {
  // A name outlasts a restart of the amplifier, so the uid serves only where names repeat.
  const repeats = streams.filter((other) => other.name === name).length > 1;
  const id = repeats || !name ? uid : name;
  const facts = [type, count(n_channels, "channel"), `${+sfreq.toFixed(2)} Hz`, host];
  if (repeats) facts.push(uid.slice(0, 8));
  const onclick = () => choose(id, "");
  return html(
    "label",
    { class: "choice" },
    html("input", { type: "radio", name: "stream", checked: picked === id, onclick }),
    html(
      "span",
      {},
      html("strong", {}, name),
      html("div", { class: "fine" }, facts.filter(Boolean).join(" · ")),
    ),
  );
}

const showLibrary = whenChanged(([protocolList, kinds, models, montages, studyList]) => {
  protocols = protocolList;
  studies = studyList;
  const isFirst = !session.protocol.value;
  setOptions(
    session.protocol,
    protocols.map(({ id }) => [id, id]),
  );
  if (isFirst) session.protocol.value = "monitor";
  for (const [kind, title] of Object.entries(kinds)) {
    if (!session[kind]) {
      const parts = [html("span", {}, title), html("select", { name: kind })];
      byId("model-choices").append(html("label", { class: "field" }, parts));
    }
    const options = models.filter((model) => model.kind === kind).map(modelOption);
    setOptions(session[kind], [["", "None"], ...options]);
    session[kind].parentElement.hidden = !options.length;
  }
  setOptions(session.study, [["", "None"], ...studies.map(({ id }) => [id, id])]);
  suggest("montages", [...montages, ...COMMON_MONTAGES]);
  explain();
});

async function loadLibrary() {
  const [library, hasNewDisplays] = await Promise.all([
    Promise.all(LIBRARY.map(get)),
    loadDisplayChoices(),
  ]);
  showLibrary(library);
  if (hasNewDisplays) explain();
}

function explain() {
  const protocol = protocols.find(({ id }) => id === session.protocol.value);
  const study = studies.find(({ id }) => id === session.study.value);
  const length = protocol?.duration_s ? `Lasts ${clock(protocol.duration_s)}.` : "";
  const frozen =
    study &&
    `The study's protocol, ${study.protocol}, is frozen. Electrodes and models that are left empty carry over from the participant's last session.`;
  offerCourse();
  const carried = carriedVisit();
  const about = carried
    ? `This is visit ${carried.number}. ${describeCarried(carried)} A choice below replaces what is carried.`
    : `${protocol?.description ?? ""} ${length}`.trim();
  setText(byId("protocol-text"), frozen ?? about);
  session.protocol.parentElement.hidden = Boolean(study) || session.next_visit.checked;
  session.afresh.parentElement.hidden = !study;
  offerDisplays({ protocol: carried ?? protocol, study });
  suggest("participants", study?.participants.map(({ id }) => id) ?? []);
}

function suggest(id, values) {
  fill(byId(id), ...values.map((value) => html("option", { value })));
}

fill(byId("streams"), html("p", { class: "muted" }, "Looking for streams…"));
byId("session-step").addEventListener("change", followChange);
byId("corrections").addEventListener("input", showCorrections);
stream.device.addEventListener("change", () => choose(null, stream.device.value));
on("setup", () => {
  if (store.setup?.preview) explain();
  else if (store.setup) forgetPerson();
});

keepLoading("setup", async () => {
  if (isRecording(store.state)) return;
  const streams = await get("/streams").catch((error) => {
    if (error.status === 400) fill(byId("streams"), notice("error", error.message));
    throw error;
  });
  showStreams(streams);
});
keepLoading("setup", loadLibrary);
keepLoading("setup", loadDevices);

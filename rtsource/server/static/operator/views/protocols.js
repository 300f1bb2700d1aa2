// The protocol editor: copy a preset or an example, see its mistakes as you type, and save it.

import { ApiError, get, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, clock, count, words } from "../../common/format.js";
import { ask, button, paragraph } from "../ask.js";
import { attempt, badge, empty, notice, setTone, table, whenChanged } from "../parts.js";
import { keepLoading, on, store } from "../store.js";
import { askForBench } from "./bench.js";
import { jobList } from "./jobs.js";
import { drawTimeline } from "./timeline.js";

const DRAFT_KEY = "rtsource draft";
const TYPING_PAUSE_MS = 250;
const MOST_LISTED_BLOCKS = 60;

const name = byId("draft-name");
const text = byId("draft-text");
/** What was opened or saved last. `id` and `version` are null for a copy that has no file yet. */
let opened = null;
let ownIds = [];
let reviewTimer = 0;

const routeOf = (id) => `/protocols/${encodeURIComponent(id)}`;
const stemOf = (id) => id.replace(/\.toml$/, "");
const isRenamed = () => stemOf(name.value) !== stemOf(opened.id ?? "");
const isEdited = () => opened !== null && text.value !== opened.toml;
const isSaved = () => !isEdited() && !isRenamed();

function open({ id, version, toml }, shownName, shownText = toml) {
  opened = { id, version, toml };
  name.value = shownName;
  text.value = shownText;
  text.setSelectionRange(0, 0);
  byId("no-draft").hidden = true;
  byId("draft").hidden = false;
  fill(byId("draft-refusal"));
  showState();
  review();
}

function close() {
  opened = null;
  sessionStorage.removeItem(DRAFT_KEY);
  byId("no-draft").hidden = false;
  byId("draft").hidden = true;
  byId("draft-review").hidden = true;
}

/** The draft is kept in the tab, so that a reload or a restart of the service loses nothing. */
function showState() {
  if (isSaved()) setTone(byId("draft-state"), "good", "Saved");
  else setTone(byId("draft-state"), "warning", "Not saved");
  setText(byId("bench-draft"), isSaved() ? "Try on the bench" : "Save and try on the bench");
  byId("delete-draft").disabled = opened.id === null;
  sessionStorage.setItem(DRAFT_KEY, JSON.stringify([opened, name.value, text.value]));
  showPlace();
}

function showPlace() {
  const lines = text.value.slice(0, text.selectionStart).split("\n");
  setText(byId("draft-place"), `Line ${lines.length}, column ${lines.at(-1).length + 1}`);
}

async function review() {
  const toml = text.value;
  const found = await post("/protocol-reviews", { toml }).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
    return { mistakes: [error.message], notes: [], blocks: null };
  });
  // A slow answer must not speak for newer text.
  if (opened && toml === text.value) showReview(found);
}

function showReview({ mistakes, notes, trains, blocks, duration_s }) {
  const isSound = !mistakes.length && !notes.length;
  fill(
    byId("draft-mistakes"),
    mistakes.map((mistake) => notice("error", mistake)),
    notes.map((note) => notice("note", note)),
    isSound && notice("good", "No mistakes. Set up checks the electrodes against your cap."),
  );
  byId("draft-review").hidden = false;
  byId("draft-plan").hidden = !blocks;
  if (!blocks) return;
  setText(byId("draft-summary"), `${trains} ${describeLength(blocks, duration_s)}`);
  drawTimeline(byId("draft-timeline"), blocks);
  const nMore = blocks.length - MOST_LISTED_BLOCKS;
  const rows = blocks.slice(0, MOST_LISTED_BLOCKS).map(blockRow);
  fill(
    byId("draft-blocks"),
    rows.length && table(["Block", "Lasts", "Instruction"], rows),
    nMore > 0 && html("p", { class: "fine" }, `${count(nMore, "more block")} follow.`),
  );
}

function describeLength(blocks, duration_s) {
  if (!blocks.length) return "It has no blocks, so it runs until it is stopped.";
  const isOpenEnded = blocks.some((block) => block.duration_s === null);
  const length = `${isOpenEnded ? "at least " : ""}${clock(duration_s)}`;
  return `It has ${count(blocks.length, "block")}, and lasts ${length}.`;
}

function blockRow({ kind, name: title, duration_s, instruction }) {
  const label = title === kind ? capital(kind) : `${capital(words(title))} (${kind})`;
  return [label, duration_s === null ? "Open" : clock(duration_s), instruction];
}

async function save() {
  const replaces = isRenamed() ? null : opened.version;
  const toml = text.value;
  const { id, version } = await post("/protocols", { name: name.value, toml, replaces });
  opened = { id, version, toml };
  showState();
  await loadShelf();
}

/** Run `action`, after asking if that would throw typed text away. */
function unlessEdited(action) {
  if (!isEdited()) return action();
  ask({
    title: "Discard your changes?",
    body: paragraph(`What you have changed in ${name.value} is not saved.`),
    submit: "Discard them",
    isDangerous: true,
    onSubmit: action,
  });
}

async function openOwn(id) {
  open(await get(`${routeOf(id)}/text`), stemOf(id));
}

async function copyTemplate(id) {
  const { toml } = await get(`/protocol-templates/${id}`);
  let free = `my-${id}`;
  for (let number = 2; ownIds.includes(`${free}.toml`); number++) free = `my-${id}-${number}`;
  open({ id: null, version: null, toml }, free);
}

function askToDelete() {
  const { id } = opened;
  ask({
    title: `Delete ${id}?`,
    body: paragraph("That cannot be undone. Sessions and studies keep their own copies of it."),
    submit: "Delete the protocol",
    isDangerous: true,
    onSubmit: async () => {
      await post(`${routeOf(id)}/deletion`);
      close();
      await loadShelf();
    },
  });
}

async function benchDraft() {
  if (!byId("draft").reportValidity()) return;
  if (!isSaved()) await save();
  await askForBench(opened.id);
}

function shelfItem({ id, description, error }, action) {
  const onclick = attempt(() => unlessEdited(() => action(id)));
  const opener = button(stemOf(id), onclick);
  opener.title = description;
  return html("li", {}, opener, error && badge("error", "Has mistakes"));
}

const showOwn = whenChanged((own) => {
  ownIds = own.map(({ id }) => id);
  const items = own.map((protocol) => shelfItem(protocol, openOwn));
  fill(byId("own-protocols"), items.length ? items : html("li", { class: "fine" }, "None yet."));
});

async function loadShelf() {
  const protocols = await get("/protocols");
  showOwn(protocols.filter(({ id }) => id.endsWith(".toml")));
  if (byId("preset-templates").children.length) return;
  const templates = await get("/protocol-templates");
  for (const kind of ["preset", "example"]) {
    const own = templates.filter((template) => template.kind === kind);
    fill(
      byId(`${kind}-templates`),
      own.map((template) => shelfItem(template, copyTemplate)),
    );
  }
}

const saveOnce = attempt(save, byId("draft-refusal"));
byId("draft").addEventListener("submit", saveOnce);
byId("draft").addEventListener("input", showState);
byId("draft").addEventListener("keydown", (event) => {
  if (event.key !== "s" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  byId("draft").requestSubmit();
});
text.addEventListener("input", () => {
  clearTimeout(reviewTimer);
  reviewTimer = setTimeout(review, TYPING_PAUSE_MS);
});
for (const type of ["keyup", "click"]) text.addEventListener(type, showPlace);
byId("delete-draft").addEventListener("click", askToDelete);
byId("bench-draft").addEventListener("click", attempt(benchDraft, byId("draft-refusal")));
addEventListener("beforeunload", (event) => {
  if (isEdited()) event.preventDefault();
});
on("view", () => {
  const kept = sessionStorage.getItem(DRAFT_KEY);
  if (store.view === "protocols" && kept && !opened) open(...JSON.parse(kept));
});

fill(
  byId("no-draft"),
  empty("Write a protocol", "Copy a preset or an example to begin, or open one of your own."),
);
keepLoading("protocols", loadShelf);
keepLoading("protocols", jobList(byId("protocols")), 500);

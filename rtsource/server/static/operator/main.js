// The operator's dashboard: which view is shown, and what frames them all.

import { get } from "../common/api.js";
import { byId } from "../common/dom.js";
import { attempt, setOptions } from "./parts.js";
import { announce, connect, isActive, isRecording, on, store, watchSignals } from "./store.js";
import "./views/live.js";
import "./views/models.js";
import "./views/people.js";
import "./views/protocols.js";
import "./views/sessions.js";
import "./views/setup.js";
import "./views/status.js";
import "./views/studies.js";

const THEME_KEY = "rtsource theme";
const root = document.documentElement;
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const links = [...document.querySelectorAll("nav a")];
let recordedRun = null;
let hasHadState = false;

function showView() {
  if (!links.some((link) => link.hash === location.hash)) return;
  store.view = location.hash.slice(1);
  for (const link of links) {
    const shown = link.hash === location.hash;
    link.ariaCurrent = shown ? "page" : null;
    byId(link.hash.slice(1)).hidden = !shown;
  }
  scrollTo(0, 0);
  announce("view");
  if (store.state) announce("state", store.state);
}

function followSession(state) {
  // A session takes the page to the live view once, whoever started it.
  const began = isRecording(state) && state.run !== recordedRun;
  const isReload = store.view && !hasHadState;
  if (state) hasHadState = true;
  if (began) recordedRun = state.run;
  if (began && !isReload) location.hash = "live";
  else if (!store.view) location.hash = state?.session ? "live" : "setup";
  const drawn = store.view === (state?.preview ? "setup" : "live");
  watchSignals(Boolean(isActive(state) && drawn && !document.hidden));
}

function setTheme(theme) {
  if (theme) root.dataset.theme = theme;
  announce("theme");
}

async function showDisplayLink() {
  const [{ display }, forms] = await Promise.all([get("/links"), get("/display-forms")]);
  const choice = byId("display-form");
  const offered = forms.filter((form) => !form.needs_media).map((form) => [form.id, form.title]);
  setOptions(choice, [["", "As the session says"], ...offered]);
  // A study has frozen its form.
  choice.parentElement.hidden = Boolean(store.setup?.in_study);
  const url = new URL(display, location.href);
  if (choice.value && !choice.parentElement.hidden) url.searchParams.set("form", choice.value);
  byId("display-link").value = url.href;
  byId("display-open").href = url.href;
  if (!byId("display-dialog").open) byId("display-dialog").showModal();
}

byId("theme").addEventListener("click", () => {
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : prefersDark.matches;
  localStorage.setItem(THEME_KEY, isDark ? "light" : "dark");
  setTheme(localStorage.getItem(THEME_KEY));
});
byId("open-display").addEventListener("click", attempt(showDisplayLink));
byId("banner-display").addEventListener("click", attempt(showDisplayLink));
byId("display-form").addEventListener("change", attempt(showDisplayLink));
byId("display-link").addEventListener("focus", (event) => event.target.select());
byId("display-open").addEventListener("click", () => byId("display-dialog").close());
document.addEventListener("click", ({ target }) => {
  if (target.matches("[data-closes]")) target.closest("dialog").close();
});
// The second click of a double click would act twice, or undo the first.
document.addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !event.target.closest("button")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);
prefersDark.addEventListener("change", () => setTheme());
addEventListener("hashchange", showView);
on("state", followSession);

setTheme(localStorage.getItem(THEME_KEY));
showView();
connect();

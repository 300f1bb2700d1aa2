// The way to /api/v1. The token moves from the link to this tab's storage, out of the address bar.

const TOKEN_KEY = `rtsource token ${location.pathname}`;
const address = new URL(location.href);
if (address.searchParams.has("token")) {
  sessionStorage.setItem(TOKEN_KEY, address.searchParams.get("token"));
  address.searchParams.delete("token");
  history.replaceState(null, "", address);
}
const token = sessionStorage.getItem(TOKEN_KEY) ?? "";

export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export const get = (path) => request("GET", path);
export const post = (path, body) => request("POST", path, body);

/** Return a route's address with the token in it, for what cannot send a header. */
export function link(path) {
  const url = new URL(`/api/v1${path}`, location.href);
  url.searchParams.set("token", token);
  return url.href;
}

/** Parse a message. An option such as `sfreq=` is spelt as its field on the page, or as a flag. */
export function parse(json) {
  if (!json.includes("`")) return JSON.parse(json);
  return JSON.parse(json, (key, value) => {
    // A protocol's text is the user's own, and must come back as it was.
    if (typeof value !== "string" || key === "toml") return value;
    return value.replace(/`([a-z_]+)=([^`]*)`/g, spellOption);
  });
}

function spellOption(_, key, value) {
  const form = location.hash === "#models" ? "#training" : "#setup";
  const named = `[name=${key === "config" ? "protocol" : key}]`;
  const field =
    document.querySelector(`dialog[open] ${named}`) ?? document.querySelector(`${form} ${named}`);
  const holder = field?.closest("label, fieldset");
  const label = (holder?.querySelector("span, legend") ?? holder)?.textContent;
  if (label) return value ? `“${label}” set to ${value}` : `“${label}”`;
  const flag = key.replace(/_(s|hz|mm)$/, "").replaceAll("_", "-");
  return `--${flag} ${value}`.trim();
}

async function request(method, path, body) {
  const isFile = body instanceof Uint8Array;
  const response = await fetch(`/api/v1${path}`, {
    method,
    headers: {
      Authorization: `Bearer ${token}`,
      "Content-Type": isFile ? "application/octet-stream" : "application/json",
    },
    body: isFile ? body : JSON.stringify(body),
  }).catch(() => {
    throw new ApiError("The service does not answer. Check that it is still running.", 0);
  });
  if (response.status === 204) return null;
  const reply = await response
    .text()
    .then(parse)
    .catch(() => ({ detail: response.statusText }));
  if (!response.ok) throw new ApiError(reply.detail, response.status);
  return reply;
}

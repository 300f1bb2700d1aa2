// How numbers and names are written.

export const NOTHING = "–";

/** Three significant digits, with a true minus sign. */
export function number(value) {
  if (!Number.isFinite(value)) return NOTHING;
  const size = Math.abs(value);
  let text = value.toPrecision(3);
  if (size >= 999.5) text = size < 1e6 ? value.toFixed(0) : value.toExponential(1);
  else if (size < 0.001) text = size ? value.toExponential(1) : "0";
  return text.replace("-", "−");
}

export function clock(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const two = (part) => String(part % 60).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  const lead = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes)}`;
  return `${lead}:${two(whole)}`;
}

export function date(iso) {
  return new Date(iso).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const words = (name) => name.replaceAll("_", " ");

export const featureName = (name) => words(name.replace(/\btheta_alpha\b/, "theta/alpha"));

export const percent = (share) =>
  Number.isFinite(share) ? `${Math.round(100 * share)}%` : NOTHING;

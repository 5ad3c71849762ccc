// Numbers and states as the pages write them.

export const PATH_STATES = { up: "● up", standby: "○ standby", down: "✕ down", elsewhere: "✕ wrong node", unknown: "…" };

const rounded = (value) => Number(value.toPrecision(3));

export const count = (number) => number.toLocaleString("en");

export const percent = (part, total) => `${((100 * part) / Math.max(1, total)).toFixed(1)}%`;

export const wholePercent = (share) => `${Math.round(100 * share)}%`;

export const ms = (value) => `${Number(value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0))} ms`;

export const share = (value) => `${Number((100 * value).toFixed(1))}%`;

export const bitrate = (bits) => (bits >= 1e6 ? `${rounded(bits / 1e6)} Mbit/s` : `${Math.round(bits / 1e3)} kbit/s`);

export const perSecond = (value) => `${count(Math.round(value))}/s`;

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** A length of loss, in the unit that the mode makes its promise in. */
export const span = (length, terms) => (terms.mode === "fixed" ? plural(length, "slot") : ms(length));

// Numbers as the page writes them.

export const count = (number) => number.toLocaleString("en");

export const percent = (part, total) => `${((100 * part) / Math.max(1, total)).toFixed(1)}%`;

export const wholePercent = (share) => `${Math.round(100 * share)}%`;

export const ms = (value) => `${Number(value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0))} ms`;

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** A length of loss, in the unit that the mode makes its promise in. */
export const span = (length, terms) => (terms.mode === "fixed" ? plural(length, "slot") : ms(length));

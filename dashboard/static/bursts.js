// Finds the bursts in the history, and holds them against the promise.

import { span } from "./format.js";

/** Each {units, terms, from, to, length}. The length is in slots, or in milliseconds. */
export function bursts(history, hop, now, units = history.units) {
  // A record that the relay had to repair crosses hop 2 after younger ones.
  const crossing = units.filter((unit) => history.onHop(unit, hop, now));
  crossing.sort((one, other) => one.sent[hop] - other.sent[hop]);
  const found = [[]];
  for (const unit of crossing) {
    const erased = history.onHop(unit, hop, now) === "erased";
    if (found.at(-1).length && !(erased && found.at(-1)[0].session === unit.session)) found.push([]);
    if (erased) found.at(-1).push(unit);
  }
  return found.filter((each) => each.length).map((each) => measure(each, hop));
}

/** An outage lasted at least from the first record that it took to the last. */
function measure(units, hop) {
  const [{ terms }, from, to] = [units[0], units[0].sent[hop], units.at(-1).sent[hop]];
  return { units, terms, from, to, length: terms.code ? units.length : Math.floor(1000 * (to - from)) };
}

/** The burst that an injection caused. The hop is clean for a deadline on each side of it. */
export function burstOf(injection, found) {
  return found.find(({ from, terms }) => Math.abs(from - injection.began) < terms.deadline_ms / 2000);
}

/** How the loss since a time broke the promise, as a sentence, or undefined if it did not. */
export function breach(history, since, now) {
  const recent = [0, 1].map((hop) => bursts(history, hop, now).filter(({ to, terms }) => to > since && terms.promised));
  return [...recent.map(tooLong), ...recent.map(tooClose)].find(Boolean);
}

function tooLong(found, hop) {
  const [worst] = found
    .filter(({ length, terms }) => length > Math.max(terms.promised[hop], terms.code?.scatter ?? 0))
    .sort((one, other) => other.length - one.length);
  if (!worst) return undefined;
  const { length, terms } = worst;
  return `Hop ${hop + 1} lost packets for ${span(length, terms)} in a row, and the promise covers ` +
    `${span(terms.promised[hop], terms)}.`;
}

function tooClose(found, hop) {
  for (const [index, { units, terms, from }] of found.slice(1).entries()) {
    const before = found[index];
    const [gap, needed] = terms.code
      ? [units[0].number - before.units.at(-1).number - 1, terms.code.T]
      : [Math.ceil(1000 * (from - before.to)), terms.deadline_ms];
    const near = found.filter((each) => each.from <= from && each.units.at(-1).number >= units[0].number - needed);
    const isScatter = terms.code && near.reduce((sum, { length }) => sum + length, 0) <= terms.code.scatter;
    if (terms === before.terms && gap < needed && !isScatter) {
      return `Bursts on hop ${hop + 1} came only ${span(gap, terms)} apart, and the promise needs ` +
        `${span(needed, terms)} without loss between them.`;
    }
  }
  return undefined;
}

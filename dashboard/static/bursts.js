// Finds the bursts in the history, and holds them against the promise.

import { span } from "./format.js";
import { runs } from "./history.js";

/** Each {start, end, units, terms, length}, with its length in slots or milliseconds. */
export function bursts(history, hop, now, units = history.units) {
  return runs(units, (unit) => history.onHop(unit, hop, now))
    .filter((run) => run.state === "erased")
    .map((run) => ({ ...run, length: lengthOf(run, hop) }));
}

/** An outage lasted at least from the first record that it took to the last. */
function lengthOf({ units, terms }, hop) {
  if (terms.mode === "fixed") return units.length;
  const times = units.map((unit) => unit.sent[hop]);
  return Math.floor(1000 * (Math.max(...times) - Math.min(...times)));
}

/** The burst that an injection caused. The hop is clean for a deadline on each side of it. */
export function burstOf(injection, found) {
  const distance = (burst) => Math.abs(burst.units[0].sent[injection.hop] - injection.began);
  return found.find((burst) => distance(burst) < burst.terms.deadline_ms / 2000);
}

/** How the loss since a time broke the promise, as a sentence, or undefined if it did not. */
export function breach(history, since, now) {
  const recent = [0, 1].map((hop) => bursts(history, hop, now).filter((burst) => burst.end > since));
  for (const [hop, found] of recent.entries()) {
    const [worst] = found.filter((burst) => burst.length > burst.terms.promised[hop])
      .sort((one, other) => other.length - one.length);
    if (worst) {
      const [took, promised] = [worst.length, worst.terms.promised[hop]].map((n) => span(n, worst.terms));
      return `Hop ${hop + 1} lost ${took} in a row, and the promise covers ${promised}.`;
    }
  }
  for (const [hop, found] of recent.entries()) {
    for (const [index, burst] of found.slice(1).entries()) {
      const { terms } = burst;
      const [gap, needed] = terms.mode === "fixed"
        ? [burst.units[0].number - found[index].units.at(-1).number - 1, terms.code.T]
        : [Math.ceil(1000 * (burst.end - found[index].start)), terms.deadline_ms];
      if (terms === found[index].terms && gap < needed) {
        return `Bursts on hop ${hop + 1} came within ${span(gap, terms)} of each other, and the ` +
          `promise needs ${span(needed, terms)} without loss between them.`;
      }
    }
  }
  return undefined;
}

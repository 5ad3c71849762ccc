// How a unit was repaired on each hop: by which parities, or by a retransmission.

export const MENDED = ["repaired", "resent"];

/** Its relay has no fixed map, and hop 2 no fixed parities. */
export const isAdaptive = (code) => !code.relay;

export const wasResent = (unit, hop) => unit.rebuilt[hop][0]?.event === "resent";

/** Each {unit, row, parity, parityUnit, delay}: `unit` is the one that the row was erased in. */
export function repairsOf(history, slot, hop) {
  return carriers(slot, hop).flatMap(({ number, row }) => {
    const unit = history.sibling(slot, number);
    const event = unit?.rebuilt[hop].findLast((each) => each.row === row);
    if (!event) return [];
    const delay = (isAdaptive(slot.terms.code) ? event.parity_unit : event.solvedIn) - number;
    return [{ unit, row, parity: event.parity, parityUnit: event.parity_unit, delay }];
  });
}

/** The symbols that S[t] is read from: its own rows, or on a fixed relay map's hop 2 rows of later R. */
function carriers({ number, terms: { code } }, hop) {
  const delays = code.hop1_delays;
  if (hop === 0 || isAdaptive(code)) return delays.map((_, row) => ({ number, row }));
  const found = new Map();
  for (const [index, symbol] of code.relay.entries()) {
    for (const [lag, row] of symbol) {
      const carrier = { number: number + delays[index] - lag + delays[row], row };
      found.set(`${carrier.number}:${row}`, carrier);
    }
  }
  return [...found.values()].sort((one, other) => one.row - other.row || one.number - other.number);
}

/** The units that had been repaired on any of these hops by the scene's moment, oldest first. */
export function repaired({ history, now }, hops) {
  return history.units.filter((unit) => hops.some((hop) => MENDED.includes(history.atReceiver(unit, hop, now))));
}

// What the nodes' journals say of each unit: a slot in fixed mode, a record in eager mode.
//
// Times are seconds on the server's clock. A field that is a pair holds hop 1, then hop 2.
// In fixed mode, what crosses hop 2 under number t is the relay's R[t], which holds rows of
// earlier slots. So `sent[1]`, `arrived[1]` and `rebuilt[1]` are R[t]'s, and `whole[1]` is S[t]'s.

import { pathsOf, proxiesOf } from "./links.js";
import { HOPS, senderOf } from "./meter.js";
import { isAdaptive, repairsOf, wasResent } from "./repairs.js";

const RECEIVERS = ["relay", "destination"];
const SHORTEST_MEMORY = 12;
const LONGEST_RECORD = 0.02;
const IN_FLIGHT = 0.05;
const GRACE = 0.15;

export class History {
  /** Those that the source has sent, oldest first. */
  units = [];
  byName = new Map();
  sessions = new Map();
  /** For each hop, the times between which its receiver's journal is complete. */
  known = [{}, {}];
  path = 0;
  /** For each hop, how much longer than by its fastest path, unqueued, a packet may be on its way. */
  extras = [0, 0];
  early = [];

  take(tick) {
    const { session } = tick.parts.source;
    if (tick.terms && !this.sessions.has(session)) {
      this.sessions.set(session, { terms: tick.terms, newestParity: [0, 0] });
    }
    this.path = tick.path_ms / 1000;
    this.extras = HOPS.map((hop) => extraMs(tick, hop) / 1000);
    RECEIVERS.forEach((node, hop) => {
      const { since, until } = tick.journals[node];
      this.known[hop] = { since: since ?? Infinity, until: until ?? -Infinity };
    });
    const fresh = Object.values(tick.journals).flatMap((journal) => journal.events);
    for (const event of [...this.early.splice(0), ...fresh]) {
      // A new session's first events can come a tick before its terms do.
      if (this.sessions.has(event.session)) this.#note(event, this.sessions.get(event.session));
      else if (event.at > tick.now - 1) this.early.push(event);
    }
    this.#forget(tick.now - Math.max(SHORTEST_MEMORY, (4 * (tick.terms?.deadline_ms ?? 0)) / 1000));
  }

  copy() {
    return Object.assign(new History(), structuredClone({ ...this }));
  }

  sibling(unit, number) {
    return this.byName.get(`${unit.session}:${number}`);
  }

  /** "intact", "erased", or null if nothing was sent or nothing is known. */
  onHop(unit, hop, now) {
    const sent = unit.sent[hop];
    if (!(sent <= now)) return null;
    if (unit.arrived[hop]) return "intact";
    const missed = this.#watched(hop, sent, sent + this.path + this.extras[hop] + IN_FLIGHT);
    return missed && (hop === 0 || this.#relaySentPackets(unit)) ? "erased" : null;
  }

  /** "intact", "repaired", "resent", "waiting", "lost", "empty", or null if nothing is known. */
  atReceiver(unit, hop, now) {
    if (unit.end > now) return null;
    if (!unit.datagrams) return "empty";
    if (unit.whole[hop] <= now) return !unit.repaired[hop] ? "intact" : wasResent(unit, hop) ? "resent" : "repaired";
    const due = unit.end + unit.terms.deadline_ms / 1000 + this.path + GRACE;
    if (now < due) return this.#watched(hop, unit.end, unit.end) ? "waiting" : null;
    return this.#watched(hop, unit.end, due) ? "lost" : null;
  }

  #watched(hop, from, to) {
    return this.known[hop].since <= from && to <= this.known[hop].until;
  }

  /** The relay skips an R[t] that has neither data nor parity to carry. */
  #relaySentPackets(unit) {
    const { code } = unit.terms;
    if (!code) return true;
    const held = isAdaptive(code) ? [0] : code.hop1_delays;
    for (let lag = Math.min(...held); lag <= code.T + Math.max(...held); lag++) {
      if (this.sibling(unit, unit.number - lag)?.datagrams) return true;
    }
    return false;
  }

  #unitOf({ session, unit: number, at }, terms) {
    const name = `${session}:${number}`;
    if (!this.byName.has(name)) {
      const fates = { sent: [], arrived: [], whole: [], repaired: [], rebuilt: [[], []] };
      this.byName.set(name, { session, number, terms, firstHeard: at, ...fates });
    }
    return this.byName.get(name);
  }

  #place(unit, event) {
    const { terms } = unit;
    const before = this.sibling(unit, unit.number - 1)?.end;
    if (terms.mode === "fixed") {
      // A timer is late by a different amount each time. The slots themselves are even.
      const slot = terms.slot_ms / 1000;
      unit.end = Math.min(event.at, (before ?? Infinity) + slot);
      unit.start = unit.end - slot;
    } else {
      unit.end = event.at;
      unit.start = Math.max(before ?? event.at, event.at - LONGEST_RECORD);
    }
    unit.datagrams = event.datagrams;
    // A session that is draining sends only parities, beside its successor. They get no column.
    const newest = this.units.at(-1);
    if (!newest || newest.session === unit.session || unit.datagrams) this.units.push(unit);
  }

  #note(event, session) {
    const [unit, hop] = [this.#unitOf(event, session.terms), event.hop - 1];
    if (event.event === "sent") {
      unit.sent[hop] = event.at;
      if (hop === 0) this.#place(unit, event);
      return;
    }
    if (event.event === "whole") {
      unit.whole[hop] = event.at;
      unit.repaired[hop] = repairsOf(this, unit, hop).length > 0;
    } else if (event.event === "arrived") {
      unit.arrived[hop] = event.at;
    } else {
      unit.rebuilt[hop].push(event);
    }
    if ("parity_unit" in event) {
      // A parity may have had to wait for a later one to supply another of its terms.
      event.solvedIn = Math.max(session.newestParity[hop], event.parity_unit);
      session.newestParity[hop] = event.solvedIn;
    }
    if (session.terms.mode === "eager") {
      // A record is whole as soon as it is there, and the relay passes it on at once.
      unit.whole[hop] = event.at;
      unit.repaired[hop] = event.event !== "arrived";
      if (hop === 0) unit.sent[1] = event.at;
    }
  }

  #forget(before) {
    const firstKept = this.units.findIndex((unit) => unit.end >= before);
    this.units.splice(0, firstKept < 0 ? Infinity : firstKept);
    for (const [name, unit] of this.byName) {
      if (unit.firstHeard >= before - 1) break;
      this.byName.delete(name);
    }
    for (const session of [...this.sessions.keys()].slice(0, -16)) this.sessions.delete(session);
  }
}

function extraMs(tick, hop) {
  const delays = proxiesOf(tick, hop).map(({ delay_ms }) => delay_ms ?? 0);
  const carrying = pathsOf(tick, hop).filter(({ state }) => state === "up");
  const queues = [senderOf(tick.parts, hop), ...carrying].map((each) => each?.queue_ms ?? 0);
  return Math.max(...delays) - Math.min(...delays) + Math.max(...queues);
}

/** Joins neighbouring units for which `stateOf` gives the same state, and leaves out null. */
export function runs(units, stateOf) {
  const found = [];
  let open = null;
  for (const unit of units) {
    const state = stateOf(unit);
    const last = open?.units.at(-1);
    if (state && state === open?.state && unit.session === last.session && unit.start < last.end + 1e-3) {
      open.units.push(unit);
      open.end = unit.end;
    } else {
      open = state && { state, start: unit.start, end: unit.end, units: [unit], terms: unit.terms };
      if (open) found.push(open);
    }
  }
  return found;
}

// What each hop has carried and lost lately, from the nodes' running counts.

export const HOPS = [1, 2];
const ENDS = { 1: ["source", "relay"], 2: ["relay", "destination"] };
const MEMORY = 6;
const SHORTEST = 1;

/** The hop as the node that sends on it reports it, or undefined while that is down. */
export const senderOf = (parts, hop) => countsAt(parts[ENDS[hop][0]], hop);

const countsAt = (node, hop) => (node.up ? node.hops?.[hop] : undefined);

export class Meter {
  #readings = [];

  take({ now, parts }) {
    this.#readings = [...this.#readings.filter((each) => each.now > now - MEMORY), { now, parts }];
  }

  /** Overhead and repair for each byte of data, and the share of packets lost. NaN if unknown. */
  over(seconds, hop) {
    const last = this.#readings.at(-1);
    const first = this.#readings.find(({ now }) => now >= last.now - seconds);
    const [near, far] = ENDS[hop].map((node) => (key) => {
      const gain = countsAt(last.parts[node], hop)?.[key] - countsAt(first.parts[node], hop)?.[key];
      // A node that restarts counts from zero again.
      return gain >= 0 && last.now - first.now >= SHORTEST ? gain : NaN;
    });
    const payload = near("payload_bytes") || NaN;
    return {
      overhead: (near("wire_bytes") + far("wire_bytes")) / payload - 1,
      repair: near("repair_bytes") / payload,
      loss: far("erased") / (far("erased") + far("received")),
    };
  }
}

// Finds the hop whose bottleneck is to blame when data is lost or late.

import { countOn } from "./links.js";
import { HOPS, senderOf } from "./meter.js";

/** As a share of the deadline. */
const LONG_QUEUE = 0.3;

/** The worst first. */
const SIGNS = {
  overflow: ["is too narrow for all that is sent", "Its queue is full, so packets wait or are dropped."],
  yielding: ["has little room for repair", "The data goes first. A retransmission or a parity that would hold it up is left out."],
  queue: ["is too narrow for all that is sent", "Packets are using up their deadline in its queue."],
};

const overflowedBefore = {};
const lastSeen = {};

/** The {title, why} of the worst sign of the last so many seconds, if any. It needs every tick. */
export function crowding(tick, seconds) {
  const { now, parts, links, terms } = tick;
  for (const hop of HOPS) {
    const overflowed = countOn(tick, hop, "overflowed");
    const { yielding, queue_ms } = (links[hop].capacity !== "none" && senderOf(parts, hop)) || {};
    if (overflowed > overflowedBefore[hop]) lastSeen.overflow = { at: now, hop };
    if (yielding && terms.max_overhead === null) lastSeen.yielding = { at: now, hop };
    if (queue_ms > LONG_QUEUE * terms.deadline_ms) lastSeen.queue = { at: now, hop };
    overflowedBefore[hop] = overflowed;
  }
  const sign = Object.keys(SIGNS).find((each) => lastSeen[each]?.at > now - seconds);
  if (!sign) return undefined;
  const [state, why] = SIGNS[sign];
  return { title: `Hop ${lastSeen[sign].hop} ${state}.`, why: terms.code ? `${why} Fixed mode cannot yield; eager mode can.` : why };
}

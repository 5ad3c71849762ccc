// Real overhead on each hop, beside what the code's rate and the bound make of it.

import { byId, element, gauge } from "./dom.js";

const RECENT = 5;
const SENDERS = { 1: "source", 2: "relay" };

let readings = [];

export function showOverhead({ now, parts, terms }) {
  const { session } = parts.source;
  readings = readings.filter((each) => each.session === session && each.now > now - RECENT && each.now < now);
  readings.push({ now, session, parts });
  const rows = Object.keys(SENDERS).map((hop) => [`Hop ${hop}, measured`, measured(hop), ""]);
  if (terms.code) {
    for (const [name, [data, all]] of [["This code's rate", terms.rate], ["The bound on any rate", terms.bound]]) {
      rows.push([`${name}, ${data}/${all}`, all / data - 1, "theory"]);
    }
  }
  const scale = Math.max(1, ...rows.map(([, value]) => value || 0));
  byId("overhead").replaceChildren(...rows.flatMap(([name, value, kind]) => {
    const bar = gauge("dd", (value || 0) / scale);
    if (kind) bar.classList.add(kind);
    return [element("dt", "", name), element("dd", "", value >= 0 ? `+${Math.round(100 * value)}%` : "…"), bar];
  }));
}

/** NaN until a second's worth has been sent. */
function measured(hop) {
  const [first, last] = [readings[0], readings.at(-1)].map(({ parts }) => parts[SENDERS[hop]].hops?.[hop]);
  const payload = last?.payload_bytes - first?.payload_bytes;
  const enough = payload > 0 && readings.at(-1).now - readings[0].now >= 1;
  return enough ? (last.wire_bytes - first.wire_bytes) / payload - 1 : NaN;
}

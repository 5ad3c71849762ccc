// Real overhead on each hop, beside what the code's rate and the bound, or the cap, make of it.

import { byId, element, gauge } from "./dom.js";
import { HOPS } from "./meter.js";

const RECENT = 5;

export function showOverhead({ meter, tick: { terms } }) {
  const rows = HOPS.flatMap((hop) => {
    const { overhead, repair } = meter.over(RECENT, hop);
    const measured = [`Hop ${hop}, measured`, overhead, ""];
    return terms.code ? [measured] : [measured, ["of which parity and retransmissions", repair, "aside"]];
  });
  if (terms.code) {
    for (const [name, [data, all]] of [["This code's rate", terms.rate], ["The bound on any rate", terms.bound]]) {
      rows.push([`${name}, ${data}/${all}`, all / data - 1, "aside"]);
    }
  } else if (terms.max_overhead !== null) {
    rows.push(["The cap on those", terms.max_overhead, "aside"]);
  }
  const scale = Math.max(1, ...rows.map(([, value]) => value || 0));
  byId("overhead").replaceChildren(...rows.flatMap(([name, value, kind]) => {
    const bar = gauge("dd", (value || 0) / scale);
    if (kind) bar.classList.add(kind);
    return [element("dt", "", name), element("dd", "", value >= 0 ? `+${Math.round(100 * value)}%` : "…"), bar];
  }));
}

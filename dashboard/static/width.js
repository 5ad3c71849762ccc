// Narrows a hop, to so many times the width of the bare stream.

import { answer, byId } from "./dom.js";
import { HOPS } from "./meter.js";
import { order } from "./server.js";

const PRESETS = [2, 1.5, 1.2, 1.1, 0.8];
/** Too narrow alone, and wide enough together. */
const BONDED_PRESETS = [...PRESETS, 0.65];

const shown = {};

export function connectWidths(live) {
  for (const hop of HOPS) {
    byId(`width${hop}`).onchange = ({ target }) => narrow(hop, Number(target.value) || "none", live.tick.links[hop].proxies.length);
  }
}

/** A list is only written to when the proxies' capacity changes, so that it stays open. */
export function showWidths({ links, stream_kbit }) {
  for (const hop of HOPS) {
    const several = links[hop].proxies.length > 1;
    const capacity = links[hop].capacity ?? (several ? "Each its own" : "none");
    if (capacity === shown[hop]) continue;
    shown[hop] = capacity;
    const kbit = Number(capacity.replace(/kbit$/, ""));
    const presets = several ? BONDED_PRESETS : PRESETS;
    const preset = presets.find((times) => Math.abs(kbit / stream_kbit - times) < 0.01);
    const list = byId(`width${hop}`);
    list.replaceChildren(
      new Option("No limit", "none"),
      ...presets.map((times) => new Option(`${times} × the stream`, times, false, times === preset)),
    );
    // One that the proxy was given some other way.
    if (!preset && capacity !== "none") list.add(Object.assign(new Option(capacity, "", false, true), { disabled: true }));
  }
}

async function narrow(hop, times, paths) {
  try {
    const { capacity } = await order("width", { hop, times });
    answer(byId("outcome"), times === "none" ? `Hop ${hop} has no limit.` : describe(hop, times, capacity, paths));
  } catch (refusal) {
    answer(byId("outcome"), `Not narrowed: ${refusal.message}.`, "bad");
    delete shown[hop];
  }
}

function describe(hop, times, capacity, paths) {
  const width = `${Number((parseFloat(capacity) / 1000).toPrecision(3))} Mbit/s`;
  if (paths > 1) {
    const alone = times > 1 ? "" : "No one of them fits the stream. ";
    return `Each path of hop ${hop} carries ${width}. ${alone}Together they are ${Number((paths * times).toFixed(2))} times as wide as the stream.`;
  }
  const room = times > 1 ? `That leaves ${Math.round(100 * (times - 1))}% for headers and repair.` : "Not even the bare stream fits.";
  return `Hop ${hop} carries ${width}. ${room}`;
}

// A hop's links: the proxies that emulate them, and the paths that its sender has over them.

import { senderOf } from "./meter.js";

/** One for each path, in their order. */
export const proxiesOf = ({ parts, links }, hop) => links[hop].proxies.map((name) => parts[name]);

/** The sum of one of the proxies' counts on the way there. */
export const countOn = (tick, hop, key) => proxiesOf(tick, hop).reduce((sum, { forward }) => sum + (forward?.[key] ?? 0), 0);

/** Empty unless the hop is bonded. Each has its `proxy`, if the server knows that. */
export function pathsOf(tick, hop) {
  const proxies = proxiesOf(tick, hop);
  return (senderOf(tick.parts, hop)?.paths ?? []).map((path) => ({ ...path, proxy: proxies[path.number - 1] }));
}

export const isBonded = (tick, hop) => tick.links[hop].proxies.length > 1 || pathsOf(tick, hop).length > 1;

export const isPulled = (proxy) => Boolean(proxy?.up) && proxy.plugged === false;

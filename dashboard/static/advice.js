// The test picture's rate beside the source's advice, and whether the one follows the other.

import { answer, byId } from "./dom.js";
import { bitrate } from "./format.js";
import { Plot } from "./plot.js";
import { order } from "./server.js";

const CHARTED = 60;
const SMOOTHED = 0.5;

const plot = new Plot(byId("advice"), bitrate, 1e5);
/** Each {at, offered, rate, advised}, one for each tick. */
let samples = [];
let shownChoice = null;

byId("follows").onchange = ({ target }) => order("advice", { follow: target.checked }).catch((refusal) => {
  answer(byId("outcome"), `✕ Refused: ${refusal.message}.`, "bad");
  target.checked = shownChoice;
});

export function showAdvice({ now, parts: { source }, terms, follows_advice }) {
  if (follows_advice !== shownChoice) byId("follows").checked = shownChoice = follows_advice;
  byId("follows").disabled = Boolean(terms?.code);
  const offered = source.up ? source.hops?.[1].offered_bytes : NaN;
  samples = samples.filter(({ at }) => at > now - CHARTED && at < now);
  const before = samples.findLast(({ at }) => at < now - SMOOTHED);
  const rate = (8 * (offered - before?.offered)) / (now - before?.at);
  samples.push({ at: now, offered, rate, advised: (source.up && source.advised_bitrate) || NaN });
  const points = (key) => samples.map((each) => ({ at: each.at, value: each[key] }));
  plot.draw({ now, seconds: CHARTED }, [
    { name: "stream", ink: "accent", points: points("rate") },
    { name: terms?.code ? "advised, in eager mode only" : "advised", ink: "repaired", dashed: true, points: points("advised") },
  ]);
}

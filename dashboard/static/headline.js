// Says in one line how the stream is doing, and why.

import { breach } from "./bursts.js";
import { crowding } from "./crowding.js";
import { showNews } from "./dom.js";
import { bitrate, ms, span } from "./format.js";
import { isBonded, isPulled, pathsOf, proxiesOf } from "./links.js";
import { HOPS } from "./meter.js";

const REMEMBERED = 4;
const NAMES = {
  source: "the source",
  hop1: "hop 1's proxy",
  relay: "the relay",
  hop2: "hop 2's proxy",
  destination: "the destination",
};

let reason = { since: null };

export function showHeadline(live) {
  showNews(...headline(live));
}

export function showSilence() {
  showNews("The demo has stopped.", "These are its last numbers. The page resumes if it starts again.", true);
}

function headline(live) {
  const { tick, history } = live;
  const proxies = { hop1: proxiesOf(tick, 1), hop2: proxiesOf(tick, 2) };
  const down = Object.keys(NAMES).filter((name) => !(proxies[name] ?? [tick.parts[name]]).some(({ up }) => up)).map((name) => NAMES[name]);
  if (down.length) {
    return [`No answer from ${down.join(", ")}.`, "A part that is down passes nothing on.", true];
  }
  const severed = HOPS.find((hop) => proxiesOf(tick, hop).every(isPulled));
  if (severed) return [`Every path of hop ${severed} is pulled out.`, "Nothing gets through until one is plugged in again.", true];
  const fault = tick.alerts.find(({ cause }) => cause === "fault");
  if (fault) return ["A part cannot do its work.", `${fault.text}.`, true];
  if (!tick.streams.protected) return ["Waiting for the stream…", "The nodes have yet to connect."];
  const losing = tick.now < live.lastLoss + REMEMBERED;
  const { lagging } = live.streams.protected.recently(REMEMBERED);
  const crowded = crowding(tick, REMEMBERED + live.allowed);
  if (crowded && (losing || lagging)) return [`${crowded.title} Data is ${losing ? "lost" : "late"}.`, crowded.why, true];
  if (losing && !tick.terms.promised) {
    const why = `No parity or retransmission of it got through within ${ms(tick.terms.deadline_ms)}.`;
    return ["Some data could not be repaired in time.", why, true];
  }
  if (losing) {
    // Found once for each spell of loss, so that it stays still long enough to be read.
    const since = live.lastLoss - live.allowed - 1.5;
    if (!reason.text || since > reason.since + REMEMBERED) {
      reason = { since, text: breach(history, since, tick.now) };
    }
    return reason.text
      ? ["Past the promise, data is lost.", `${reason.text} What the parities cannot rebuild in time is gone.`, true]
      : ["Data was lost.", "No burst in view broke the promise. A process may have stalled or restarted.", true];
  }
  reason = { since: null };
  if (lagging) return ["The stream arrives whole, but some of it is late.", "A hop is slower than usual, or this machine is busy."];
  if (tick.picture_bitrate < tick.full_bitrate) {
    const why = `The source advises ${bitrate(tick.picture_bitrate)}, so the test picture has slowed down from ${bitrate(tick.full_bitrate)}.`;
    return ["The picture follows the advice, and arrives whole.", why];
  }
  const out = pathsOut(tick);
  if (out) {
    const first = isPulled(proxiesOf(tick, 1)[0]) ? " The unprotected stream has only path 1, so it has stopped." : "";
    return [`${out} The stream arrives whole anyway.`, `Burstline sends it by what is left.${first}`];
  }
  return [calmTitle(live), promise(tick.terms)];
}

/** A sentence that names the paths which are pulled out, or that their sender finds down. */
function pathsOut(tick) {
  for (const hop of HOPS.filter((each) => isBonded(tick, each))) {
    const pulled = proxiesOf(tick, hop).flatMap((proxy, place) => (isPulled(proxy) ? [place + 1] : []));
    const dead = pathsOf(tick, hop).filter(({ state }) => state === "down").map(({ number }) => number);
    const [numbers, state] = pulled.length ? [pulled, "pulled out"] : [dead, "down"];
    const [noun, verb] = numbers.length > 1 ? ["Paths", "are"] : ["Path", "is"];
    const list = new Intl.ListFormat("en").format(numbers.map(String));
    if (numbers.length) return `${noun} ${list}${hop > 1 ? ` of hop ${hop}` : ""} ${verb} ${state}.`;
  }
  return undefined;
}

function calmTitle({ history, tick }) {
  const recent = history.units.filter((unit) => unit.end > tick.now - REMEMBERED);
  const lossy = [0, 1].filter((hop) => recent.some((unit) => history.onHop(unit, hop, tick.now) === "erased"));
  if (!lossy.length) return "The stream arrives whole.";
  const where = lossy.length === 2 ? "Both hops are" : `Hop ${lossy[0] + 1} is`;
  return `${where} losing packets. The stream arrives whole anyway.`;
}

function promise(terms) {
  if (!terms.promised) {
    return `Eager mode was given only a deadline, ${ms(terms.deadline_ms)}. It measures each hop, and fits its repair to what it finds.`;
  }
  const [first, second] = terms.promised.map((length) => span(length, terms));
  return `The promise: parity repairs bursts of up to ${first} on hop 1 and ${second} on hop 2, ` +
    `${terms.code?.scatter > 1 ? `or any ${terms.code.scatter} slots on each, ` : ""}within ${ms(terms.deadline_ms)}.${terms.slot_ms ? ` A slot is ${ms(terms.slot_ms)} of traffic.` : ""}`;
}

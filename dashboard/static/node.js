// A node's own page: what it has carried in the last minutes, and how each of its paths is doing.

import { listAlerts } from "./alerts.js";
import { byId, setText, showNews } from "./dom.js";
import { bitrate, perSecond } from "./format.js";
import { showPaths } from "./node-paths.js";
import { Plot } from "./plot.js";
import { Samples } from "./samples.js";

const INTERVAL_MS = 1000;
const PATIENCE_MS = 5000;
/** The headline goes by so many of the newest samples. */
const RECENT = 5;

const samples = new Samples();
const plots = {
  stream: new Plot(byId("stream"), bitrate, 1e5),
  sent: new Plot(byId("sent"), perSecond, 5),
  received: new Plot(byId("received"), perSecond, 5),
};

/** The hop on which the stream comes, and the one on which it leaves. An end has one for both. */
function hopsOf({ hops }) {
  const numbers = Object.keys(hops).map(Number);
  return [Math.min(...numbers), Math.max(...numbers)];
}

function show(status) {
  const { role, warnings, fault } = status;
  const [inward, onward] = hopsOf(status);
  const rate = (hop, key, scale) => samples.rates((each) => each.hops[hop]?.[key], scale);
  const lines = {
    stream: [
      { name: "offered", ink: "accent", points: rate(onward, "offered_bytes", 8) },
      ...(status.advised_bitrate ? [{ name: "advised", ink: "repaired", dashed: true, points: samples.values((each) => each.advised_bitrate) }] : []),
    ],
    sent: [
      { name: "sent", ink: "accent", points: rate(onward, "sent_datagrams") },
      { name: "resent", ink: "repaired", points: rate(onward, "resent") },
      { name: "shed", ink: "lost", points: samples.rates((each) => each.shed) },
    ],
    received: Object.entries({ delivered: "accent", repaired: "repaired", late: "erased", lost: "lost" })
      .map(([name, ink]) => ({ name, ink, points: rate(inward, name) })),
  };
  document.title = `Burstline ${role}`;
  setText(byId("role"), document.title);
  byId("stream").hidden = role === "destination";
  byId("received").style.order = role === "destination" ? -1 : 0;
  setText(byId("sent").firstChild, `${role === "destination" ? "Replies" : "Datagrams"} sent on hop ${onward}`);
  setText(byId("received").firstChild, `${role === "source" ? "Replies" : "Datagrams"} from hop ${inward}`);
  for (const [name, plot] of Object.entries(plots)) plot.draw(samples.span, lines[name]);
  showPaths(status, samples, role === "destination" ? null : onward);
  listAlerts([...(fault ? [{ cause: "fault", text: fault }] : []), ...warnings]);
  const lately = ({ points }) => points.slice(-RECENT).some(({ value }) => value > 0);
  showNews(...verdict(status, new Set([...lines.sent, ...lines.received].filter(lately).map(({ name }) => name))));
}

/** `seen` has the names of the counts that have lately risen. */
function verdict({ role, fault, connected, sessions, warnings, flags }, seen) {
  if (fault) return [`The ${role} cannot do its work.`, "The fault below says why.", true];
  if (!connected) return ["The next node does not answer.", "Check that it runs, with the same key, and that UDP reaches it.", true];
  if (!sessions) return ["No source is connected.", "Nothing is being carried."];
  if (warnings.some(({ cause }) => cause === "silent")) return ["A neighbour has fallen silent.", "The warning below says where.", true];
  if (warnings.some(({ cause }) => cause === "end_not_ready")) return ["An end of the tunnel is not ready.", "The stream may not reach its application.", true];
  if (seen.has("shed")) return ["The stream is too wide, and some of it is shed.", "Lower its rate, or let the encoder follow the source's --advise.", true];
  if (seen.has("lost")) return ["Some datagrams are lost.", "They could not be repaired in time, or an earlier node shed them.", true];
  if (seen.has("late")) return ["Some datagrams are late.", "They were passed on after their deadline.", true];
  if (!seen.has("sent") && !seen.has("delivered")) return ["Connected, but no datagrams are passing.", "No application is sending to the source."];
  return role === "source"
    ? ["The stream is being sent.", `It runs with ${flags}. The destination's own page shows what arrives.`]
    : ["The stream arrives whole.", seen.has("repaired") ? "What the link loses is being repaired." : "Nothing has needed repair just now."];
}

for (;;) {
  const history = await fetch(`history?after_ms=${samples.newest}`, { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  document.body.classList.toggle("offline", !history);
  if (history) {
    samples.take(history);
    show(history.status);
  } else {
    showNews("The node does not answer.", "These are its last numbers. The page resumes if it starts again.", true);
  }
  await new Promise((resume) => setTimeout(resume, INTERVAL_MS));
}

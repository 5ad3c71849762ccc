// All talk with the server: pulling ticks, and sending orders.

const PATIENCE_MS = 5000;
const NEWLINE = 10;

/** Asks for each tick only once it has dealt with the last, so nothing piles up anywhere. */
export async function follow(onTick, onSilence) {
  let serial = 0;
  for (;;) {
    const tick = await fetch(`live?after=${serial}`, { signal: AbortSignal.timeout(PATIENCE_MS) })
      .then((response) => (response.ok ? response.arrayBuffer().then(decode) : null))
      .catch(() => null);
    if (tick) {
      onTick(tick, serial > 0 && tick.serial === serial + 1);
    } else {
      onSilence();
      await new Promise((resume) => setTimeout(resume, 1000));
    }
    serial = tick?.serial ?? 0;
  }
}

/** One line of JSON, and then the picture's pieces for each stream's arrivals in turn. */
function decode(buffer) {
  const bytes = new Uint8Array(buffer);
  let place = bytes.indexOf(NEWLINE) + 1;
  const tick = JSON.parse(new TextDecoder().decode(bytes.subarray(0, place)));
  for (const news of Object.values(tick.streams)) {
    news.arrivals = news.arrivals.map(([number, sentAtUs, latencyUs]) => ({
      number,
      sentAt: sentAtUs / 1e6,
      latency: latencyUs / 1000,
      cameAt: (sentAtUs + latencyUs) / 1e6,
      content: bytes.subarray(place, (place += tick.picture?.piece ?? 0)),
    }));
  }
  for (const { events } of Object.values(tick.journals)) {
    for (const event of events) event.at = event.at_us / 1e6;
  }
  return tick;
}

let lastOrder = Promise.resolve();

/** The server takes one order at a time. */
export function order(control, fields) {
  const done = lastOrder.then(() => post(`control/${control}`, "application/json", JSON.stringify(fields)));
  lastOrder = done.catch(() => {});
  return done;
}

export const sendParcel = (file) => post("send", "application/octet-stream", file);

/** A refusal is thrown, in the server's words. */
async function post(path, type, body) {
  const response = await fetch(path, { method: "POST", headers: { "Content-Type": type }, body });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

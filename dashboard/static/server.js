// All talk with the server: pulling ticks, and sending orders.

const PATIENCE_MS = 5000;

/** Asks for each tick only once it has dealt with the last, so nothing piles up anywhere. */
export async function follow(onTick, onSilence) {
  let serial = 0;
  for (;;) {
    const tick = await fetch(`live?after=${serial}`, { signal: AbortSignal.timeout(PATIENCE_MS) })
      .then((response) => (response.ok ? response.json() : null))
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

let lastOrder = Promise.resolve();

/** The server takes one order at a time. A refusal is thrown, in the server's words. */
export function order(control, fields) {
  const done = lastOrder.then(async () => {
    const response = await fetch(`control/${control}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(fields),
    });
    const reply = await response.json();
    if (!response.ok) throw new Error(reply.error);
    return reply;
  });
  lastOrder = done.catch(() => {});
  return done;
}

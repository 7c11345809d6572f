import type { Transport } from "./transport.js";

/** A transport that takes chunks at once, for one that is still being made. If that fails, so does `receive`. */
export function deferredTransport(opening: Promise<Transport>): Transport {
  let inner: Transport | undefined;
  let closed = false;
  const early: Uint8Array[] = [];
  const opened = opening.then((transport) => {
    inner = transport;
    // Only a closing connection sends again without waiting, so there is no pause to heed but the last.
    const pause = early.splice(0).map((chunk) => transport.send(chunk));
    if (closed) transport.close();
    return { transport, paused: Promise.allSettled(pause) };
  });
  // Whoever receives is told of the failure.
  const ready = opened.then(
    async ({ paused }) => void (await paused),
    () => {},
  );
  return {
    send(chunk) {
      if (inner) return inner.send(chunk);
      early.push(chunk);
      return ready;
    },
    receive: () => (inner ? inner.receive() : opened.then(({ transport }) => transport.receive())),
    close() {
      closed = true;
      inner?.close();
    },
  };
}

import { checkTransport, type Transport } from "./transport.js";

/** A transport that is still being made. It takes chunks at once, and fails as that does. */
export function laterTransport(making: PromiseLike<Transport>): Transport {
  let own: Transport | undefined;
  const made = Promise.resolve(making).then((transport) => {
    own = checkTransport(transport);
    return own;
  });
  return {
    send: (chunk) => (own ? own.send(chunk) : made.then((transport) => transport.send(chunk))),
    receive: () => own?.receive() ?? made.then((transport) => transport.receive()),
    close: () =>
      void made.then(
        (transport) => transport.close(),
        () => {},
      ),
    quietPing: () => own?.quietPing?.(),
    get isOpening() {
      return !own || own.isOpening;
    },
    get closure() {
      return own?.closure;
    },
  };
}

import { Inbox } from "./inbox.js";
import type { Transport } from "./transport.js";

/** Two transports in this process, each the other's peer. */
export function transportPair(): [Transport, Transport] {
  const end = (own: Inbox, other: Inbox): Transport => ({
    send: (chunk) => other.push(chunk),
    receive: () => own.receive(),
    close() {
      own.end();
      other.end();
    },
  });
  const first = new Inbox();
  const second = new Inbox();
  return [end(first, second), end(second, first)];
}

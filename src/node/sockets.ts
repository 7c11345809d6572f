import type { Socket } from "node:net";

/** How long a peer that is owed nothing gets to close its own half. */
const GRACE_MS = 100;

/** The sockets that a server must see closed. */
export class Sockets {
  readonly #open = new Set<Socket>();

  readonly add = (socket: Socket): void => {
    if (socket.closed || this.#open.has(socket)) return;
    this.#open.add(socket);
    socket.once("close", () => this.#open.delete(socket));
  };

  /** Notes how much each socket has sent. The result tells which have sent more since, or still have some to send. */
  watch(): () => Socket[] {
    const before = new Map([...this.#open].map((socket) => [socket, socket.bytesWritten - socket.writableLength]));
    return () => [...this.#open].filter((socket) => socket.bytesWritten > (before.get(socket) ?? 0));
  }

  /** Waits up to `timeoutMs` for `owed` to close by themselves, and briefly for any that are closing. Ends the rest. */
  async close(owed: Socket[], timeoutMs: number): Promise<void> {
    const closing = [...this.#open].filter((socket) => socket.writableEnded);
    await Promise.all([closed(owed, Math.max(timeoutMs, GRACE_MS)), closed(closing, GRACE_MS)]);
    await closed(
      [...this.#open].map((socket) => socket.destroy()),
      Infinity,
    );
  }
}

async function closed(sockets: Socket[], timeoutMs: number): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const each = sockets.map((socket) => new Promise((resolve) => socket.once("close", resolve)));
  await new Promise((resolve) => {
    // Also what keeps the process alive meanwhile: a closing socket does not.
    timer = setTimeout(resolve, Math.min(timeoutMs, 2 ** 31 - 1));
    void Promise.all(each).then(resolve);
  });
  clearTimeout(timer);
}

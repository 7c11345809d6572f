import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";

/** Bytes are passed on in pieces of this size, as a network passes on packets. */
const PIECE = 4096;

export interface LineOptions {
  /** Bytes a second in each direction, shared by all connections. */
  rate?: number;
  /** One way. */
  delayMs?: number;
}

/**
 * A relay on loopback that behaves as a real line does. Its queue has no bound, like that of a bad router, so a
 * sender that does not pace itself delays all that it sends later.
 */
export async function openLine(target: string, { rate = Infinity, delayMs = 0 }: LineOptions = {}) {
  const connections = new Set<{ sockets: Socket[]; isLost: boolean }>();
  const freeAt = { up: 0, down: 0 };
  const bytes = { up: 0, down: 0 };
  /** When each connection came. */
  const dials: number[] = [];
  let stalledUntil = 0;
  let isOffline = false;
  let replies: Promise<void> | undefined;

  function carry(from: Socket, to: Socket, direction: "up" | "down", connection: { isLost: boolean }) {
    const queue: { due: number; piece?: Buffer }[] = [];
    let timer: NodeJS.Timeout | undefined;
    const deliver = () => {
      if (replies && direction === "down") return void replies.then(deliver);
      timer = undefined;
      if (connection.isLost || to.destroyed) queue.length = 0;
      let count = 0;
      for (const now = performance.now(); count < queue.length && Math.max(queue[count].due, stalledUntil) <= now; ) {
        const { piece } = queue[count++];
        if (piece) to.write(piece);
        else to.end();
      }
      queue.splice(0, count);
      if (queue.length > 0) timer = setTimeout(deliver, Math.max(queue[0].due, stalledUntil) - performance.now());
    };
    const put = (piece?: Buffer) => {
      if (connection.isLost) return;
      freeAt[direction] =
        Math.max(freeAt[direction], performance.now(), stalledUntil) + ((piece?.length ?? 0) * 1000) / rate;
      queue.push({ due: freeAt[direction] + delayMs, piece });
      if (!timer) deliver();
    };
    const size = rate === Infinity ? Infinity : Math.max(PIECE, Math.floor(rate / 2000));
    from.on("data", (data: Buffer) => {
      bytes[direction] += data.length;
      for (let at = 0; at < data.length; at += size) put(data.subarray(at, at + size));
    });
    from
      .on("error", () => {})
      .on("close", () => put())
      .setNoDelay();
  }

  const server = createServer((near) => {
    dials.push(performance.now());
    if (isOffline) return void near.destroy();
    const [host, port] = target.split(":");
    const far = connect(Number(port), host);
    const connection = { sockets: [near, far], isLost: false };
    connections.add(connection);
    carry(near, far, "up", connection);
    carry(far, near, "down", connection);
  });
  await once(server.listen(0, "127.0.0.1", 1024), "listening");

  const cut = () => {
    for (const { sockets } of connections) for (const socket of sockets) socket.destroy();
    connections.clear();
  };
  return {
    address: `127.0.0.1:${(server.address() as { port: number }).port}`,
    bytes,
    dials,
    /** What waits to get on the line, in both directions. */
    queuedBytes: () =>
      Object.values(freeAt).reduce((sum, at) => sum + (Math.max(0, at - performance.now()) * rate) / 1000, 0),
    /** Ends the open connections, and both ends hear of it. */
    cut,
    /** The open connections swallow everything from now on, and nobody is told. New ones work. */
    lose() {
      for (const connection of connections) connection.isLost = true;
    },
    /** Nothing arrives for a while, and then all of it does. */
    stall(ms: number) {
      stalledUntil = performance.now() + ms;
    },
    /** Nothing comes back until the result is called. What the server does meanwhile has needed no round trip. */
    holdReplies() {
      let release = () => {};
      replies = new Promise((resolve) => (release = resolve));
      return () => {
        replies = undefined;
        release();
      };
    },
    /** While it is, new connections fail. */
    offline(value: boolean) {
      isOffline = value;
    },
    /** For a server that has come back on another port. */
    redirect(address: string) {
      target = address;
    },
    close() {
      cut();
      server.close();
    },
  };
}

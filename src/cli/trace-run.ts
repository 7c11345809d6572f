import type { Server } from "node:http";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { Transform } from "node:stream";
import { listen } from "../node/http/listener.js";
import { type Address, formatAddress, parseAddress } from "../node/net/address.js";
import { explain, openSocket, type Target } from "../node/net/dial.js";
import type { Direction } from "../trace/frame-printer.js";
import { messageOf } from "../trace/text.js";
import { hasColors, write } from "./terminal.js";
import { Transcript } from "./transcript.js";

const HTTP_PORT = 80;
const DIAL_TIMEOUT_MS = 10_000;
const COLORS = { ">": "\x1b[36m", "<": "\x1b[32m" };
const DEFAULT_COLOR = "\x1b[39m";

/** Starts the relay, which then keeps the process alive. Gives the exit code. */
export async function runTrace(from: string, to: string, misused: (problem: string) => never): Promise<number> {
  let target: Target;
  try {
    if (/^wss:/i.test(to)) throw new Error("TLS hides the frames. Trace a ws: URL, such as that of wrangler dev.");
    // The path is the caller's to send.
    const name = /^ws:\/\//i.test(to) ? new URL(to).host : to;
    target = { name, address: parseAddress(name, HTTP_PORT), handshakeTimeoutMs: DIAL_TIMEOUT_MS };
    if (isSame(parseAddress(from, HTTP_PORT), target.address)) {
      throw new Error("LISTEN and TARGET are the same, so the relay would call itself. Listen on another address.");
    }
  } catch (thrown) {
    return misused(messageOf(thrown));
  }
  let connections = 0;
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => relay(client, target, ++connections));
  try {
    await listen(server as Server, from, HTTP_PORT);
  } catch (thrown) {
    console.error(messageOf(thrown));
    return 1;
  }
  server.on("error", (error) => console.error(`Could not accept a connection: ${error.message}`));
  // Closing removes the file of a Unix socket.
  process.on("exit", () => server.close());
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit());
  await write(`Listening on ${formatAddress(server.address() as AddressInfo | string)}, relaying to ${target.name}\n`);
  return 0;
}

function isSame(first: Address, second: Address): boolean {
  const [a, b] = [first, second].map((address) => {
    if (address.path !== undefined) return address.path;
    const { host = "localhost", port } = address;
    return `${["127.0.0.1", "0.0.0.0", "::"].includes(host) ? "localhost" : host}:${port}`;
  });
  return a === b;
}

function relay(client: Socket, target: Target, number: number): void {
  const server = Object.assign(openSocket(target), { allowHalfOpen: true });
  const transcript = new Transcript();

  const forward = (direction: Direction, from: Socket, to: Socket, describe: (error: Error) => string): void => {
    const prefix = hasColors()
      ? `${COLORS[direction]}#${number} ${direction}${DEFAULT_COLOR}`
      : `#${number} ${direction}`;
    const print = (lines: string[]) => write(lines.map((line) => `${prefix} ${line}\n`).join(""));
    let ending = "closed";
    // Bytes wait for their lines, so a slow reader of stdout slows the connection and nothing piles up.
    const tap = new Transform({
      transform: (chunk, _, done) => void print(transcript.push(direction, chunk)).then(() => done(null, chunk), done),
      flush: (done) => void print([...transcript.end(direction), ending]).then(() => done(), done),
    });
    from.pipe(tap).pipe(to);
    from.on("error", (error) => {
      ending = describe(error);
    });
    from.on("close", () => {
      tap.end();
      if (to.writableFinished) to.destroy();
      else to.once("finish", () => to.destroy());
    });
    // With nowhere to go, the rest is still printed.
    to.on("close", () => tap.unpipe(to).resume());
  };
  forward(">", client, server, (error) => `The client's connection failed: ${error.message}`);
  forward("<", server, client, (error) => explain(target.name, error).message);
}

// Sends damaged plain HTTP, with the WebSocket frames or the tunnel that follow it, to a live server on loopback.
import { once } from "node:events";
import { createConnection } from "node:net";
import { serve } from "../../src/node.js";
import { checkCause, Dice, tick } from "./dice.js";
import { handleConnect, handleFetch } from "./http-scenarios.js";
import { Ledger } from "./scenarios.js";

const head = (line: string, ...headers: string[]): string =>
  `${[line, "Host: a.test", ...headers].join("\r\n")}\r\n\r\n`;
/** A frame whose mask is zeros, so that damage to its payload means what it seems to. */
const frame = (first: number, payload: string): string =>
  `${String.fromCharCode(first, 0x80 | payload.length)}\0\0\0\0${payload}`;

const HANDSHAKE = head(
  "GET /chat HTTP/1.1",
  "Connection: Upgrade",
  "Upgrade: websocket",
  "Origin: https://app.test",
  "Sec-WebSocket-Version: 13",
  `Sec-WebSocket-Key: ${"A".repeat(22)}==`,
);
const CONVERSATIONS = [
  [
    HANDSHAKE,
    frame(0x01, "h"),
    frame(0x89, "?"),
    frame(0x80, "\xc3\xa9"),
    frame(0x82, "\0\xff"),
    frame(0x88, "\x0f\xa0bye"),
  ],
  ["CONNECT a.test:7 HTTP/1.1\r\n\r\n", "hello"],
  [head("POST /a/../b?c HTTP/1.1", "Content-Length: 2", "A: \xc3\xa9"), "hi", head("GET http://b.test/ HTTP/1.1")],
  [head("PUT / HTTP/1.1", "Expect: 100-continue", "Transfer-Encoding: chunked"), "2\r\nhi\r\n", "0\r\nA: b\r\n\r\n"],
  [head("POST /early HTTP/1.1", "Connection: Upgrade", "Upgrade: h2c", "Content-Length: 2"), "hi", HANDSHAKE],
].map((parts) => parts.map((part) => new Uint8Array(Buffer.from(part, "latin1"))));

export async function run(seed: number): Promise<string> {
  const dice = new Dice(seed);
  const parts = [...dice.pick(CONVERSATIONS)];
  do {
    const at = dice.below(parts.length);
    if (parts[at].length > 0) parts[at] = new Uint8Array(dice.damage(parts[at], dice.pick(dice.pick(CONVERSATIONS))));
  } while (dice.oneIn(3));

  const [ledger, causes] = [new Ledger(), [] as Error[]];
  const entrypoint = {
    fetch: (request: Request) => (request.url.endsWith("early") ? new Response() : handleFetch(request, ledger)),
    connect: (socket: never) => handleConnect(socket, ledger),
  };
  const onWarning = ({ cause }: Error): void => void causes.push(cause as Error);
  const server = await serve(entrypoint, { origins: "*", authorize: () => true, onWarning });
  const socket = createConnection({ host: "127.0.0.1", port: Number(server.address.split(":")[1]), noDelay: true });
  await once(socket, "connect");
  const closed = new Promise((resolve) => socket.on("error", () => {}).on("close", resolve));
  let answer = "";
  socket.on("data", (chunk) => {
    answer += chunk;
  });
  for (const part of parts) {
    socket.write(part);
    for (let ticks = dice.below(4); ticks > 0; ticks--) await tick();
  }
  if (dice.oneIn(4)) socket.resetAndDestroy();
  else socket.end();
  await closed;
  // With no deadline, this hangs if anything is still running.
  await server.close({ timeoutMs: Infinity });
  await tick();
  const [open] = ledger.open;
  if (open) throw new Error(`After the close, ${open.what} has not ended.`);
  for (const cause of causes) checkCause(cause);
  return /^HTTP\/1.1 [12]/.test(answer) ? "served" : "turned away";
}

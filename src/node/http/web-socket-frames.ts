import { createHash } from "node:crypto";
import type { Socket } from "node:net";
import type { Writable } from "node:stream";
import type { HttpExchange } from "../../features/http/exchange.js";
import { messageLimit, messageTooBig, TOO_BIG, WebSocketCarrier } from "../../features/sockets/web-socket-carrier.js";
import type { Port } from "../../features/sockets/web-socket-port.js";
import { NO_CODE } from "../../features/sockets/web-socket-port.js";
import { endOfTick } from "../../platform/timers.js";
import { FULL_CHUNK } from "../net/direct-reads.js";
import { closeGently, keepAlive } from "../net/socket-transport.js";

// A WebSocket from fetch(), on a socket of its own. It takes only the framing of ws, whose WebSocket has no half-close.

/** What we use of ws, which publishes no types for it. */
export interface Framing {
  readonly Receiver: new (options: object) => Writable;
  readonly Sender: { frame(data: Buffer, options: object): Buffer[] };
}

export async function loadFraming(): Promise<Framing> {
  return (await import("ws")) as unknown as Framing;
}

/** Call before the handshake. Bun puts a module of its own in the place of ws, and that has no framing. */
export function checkFraming({ Receiver }: Framing): void {
  try {
    new Receiver({}).destroy();
  } catch (cause) {
    throw new TypeError("This runtime cannot carry a WebSocket from fetch() over plain HTTP. Connect by a ws: URL.", {
      cause,
    });
  }
}

/** The Sec-WebSocket-Accept for a key. */
export function acceptFor(key: string): string {
  return createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64");
}

const Opcode = { text: 1, binary: 2, close: 8, pong: 10 } as const;
const PROTOCOL_ERROR = 1002;
const TRY_AGAIN_LATER = 1013;
const FAULT_CODES: Record<string, number | undefined> = {
  WS_ERR_INVALID_UTF8: 1007,
  WS_ERR_TOO_MANY_BUFFERED_PARTS: 1008,
  WS_ERR_UNSUPPORTED_MESSAGE_LENGTH: TOO_BIG,
  WS_ERR_UNSUPPORTED_DATA_PAYLOAD_LENGTH: TOO_BIG,
};
/** The bounds of ws's own server on the pieces of one message, each of which costs more than its bytes. */
const PIECES = { maxBufferedChunks: 256 << 10, maxFragments: 16 << 10 };

/** Carries `port` on a socket whose handshake is done. `head` is what was read along with that. */
export function carryWebSocket(
  { Receiver, Sender }: Framing,
  role: "client" | "server",
  { socket, head }: { socket: Socket; head: Buffer },
  port: Port,
  exchange: HttpExchange,
): void {
  const { settings } = exchange;
  const write = (opcode: number, data: Buffer, written?: () => void): boolean => {
    const parts = Sender.frame(data, { opcode, fin: true, mask: role === "client", readOnly: false });
    socket.cork();
    const hasRoom = parts.map((part, index) => socket.write(part, index === parts.length - 1 ? written : undefined));
    socket.uncork();
    return hasRoom.at(-1) === true;
  };
  const carrier = new WebSocketCarrier(port, exchange, {
    message(data) {
      let written = (): void => {};
      const isText = typeof data === "string";
      const bytes = isText ? Buffer.from(data) : Buffer.from(data.buffer, data.byteOffset, data.length);
      if (write(isText ? Opcode.text : Opcode.binary, bytes, () => written())) return undefined;
      return new Promise((resolve) => {
        written = resolve;
      });
    },
    close({ code, reason }) {
      const payload = code === NO_CODE ? [] : [Buffer.of(code >> 8, code & 255), Buffer.from(reason)];
      return new Promise<void>((resolve) => write(Opcode.close, Buffer.concat(payload), resolve));
    },
    finish: () => exchange.end(undefined),
  });

  // ws keeps the bound in 32 bits.
  const maxPayload = Math.min(messageLimit(settings), 2 ** 31 - 1);
  const receiver = new Receiver({ ...PIECES, maxPayload, isServer: role === "server", binaryType: "arraybuffer" });
  /** What the receiver has of a message that is not yet whole. */
  const gathered = { heldBytes: 0 };
  receiver.on("message", (data: Buffer | ArrayBuffer, isBinary: boolean) => {
    gathered.heldBytes = 0;
    const room = carrier.receive(isBinary ? new Uint8Array(data as ArrayBuffer) : data.toString());
    if (!room || socket.isPaused()) return;
    socket.pause();
    void room.then(() => socket.resume());
  });
  receiver.on("conclude", (code: number, reason: Buffer) => carrier.receiveClose({ code, reason: reason.toString() }));
  // Pongs must not pile up for a peer that does not read. While one waits, only the latest ping is remembered.
  let waitingPongs = 0;
  let unanswered: Buffer | undefined;
  const answer = (ping: Buffer): void => {
    unanswered = waitingPongs > 0 && socket.writableNeedDrain ? ping : undefined;
    if (unanswered || !socket.writable) return;
    waitingPongs++;
    write(Opcode.pong, ping, () => --waitingPongs === 0 && unanswered && answer(unanswered));
  };
  receiver.on("ping", (data: Buffer) => answer(Buffer.from(data)));
  let isReading = true;
  receiver.on("error", (fault: NodeJS.ErrnoException) => {
    const code = FAULT_CODES[fault.code ?? ""] ?? PROTOCOL_ERROR;
    isReading = false;
    carrier.fail(code, code === TOO_BIG ? messageTooBig(settings) : fault);
  });

  const { account } = exchange.scope.activity;
  const take = (chunk: Buffer): void => {
    if (!isReading || carrier.closeReceived) return;
    gathered.heldBytes += chunk.length;
    receiver.write(chunk);
    if (!account || gathered.heldBytes === 0) return;
    account.grew(gathered, chunk.length);
    if (gathered.heldBytes > FULL_CHUNK && account.roomFor(0) < 0) {
      isReading = false;
      carrier.fail(TRY_AGAIN_LATER, account.refusal());
    }
  };
  // The receiver reports a fault a tick late, and that says more than the end which follows it.
  const lost = (): void => endOfTick(() => exchange.lose(new Error("The WebSocket's connection was lost.")));
  exchange.onEnd(() => {
    isReading = false;
    gathered.heldBytes = 0;
    closeGently(socket);
  });
  keepAlive(socket.setNoDelay(true).setTimeout(0), settings.limits.silenceTimeoutMs);
  carrier.start();
  if (head.length > 0) take(head);
  socket.on("data", take).on("end", lost).on("close", lost);
  if (socket.readableEnded || socket.destroyed) lost();
}

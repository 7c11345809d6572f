import { constants, inflateRawSync } from "node:zlib";
import { printable } from "./text.js";

const NO_BYTES: Buffer = Buffer.alloc(0);
const Opcode = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;
const DEFLATE_WINDOW = 32 << 10;
const DEFLATE_TAIL = Buffer.of(0, 0, 255, 255);
/** A compressed message is gathered whole. Others pass piece by piece. */
const MAX_COMPRESSED_BYTES = 128 << 20;

interface Frame {
  readonly opcode: number;
  readonly isLast: boolean;
  readonly mask: Buffer | undefined;
  readonly length: number;
  read: number;
}

/** Reads one direction of a WebSocket. That of ws would not do, as it inflates only asynchronously. */
export class WebSocketReader {
  /** The start of a header, or of a control frame. */
  #held = NO_BYTES;
  #frame: Frame | undefined;
  #message = { isText: false, isCompressed: false, length: 0, pieces: [] as Buffer[] };
  /** The end of what was inflated so far, which later messages may refer to. */
  #window = NO_BYTES;

  /** Gives the bytes of binary messages, and a line for anything else. Throws if they are not a WebSocket's. */
  *push(chunk: Buffer): Generator<Buffer | string> {
    let bytes = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    for (;;) {
      if (!this.#frame) bytes = bytes.subarray(this.#readHeader(bytes));
      const frame = this.#frame;
      const isControl = frame !== undefined && frame.opcode >= Opcode.close;
      if (!frame || (isControl && bytes.length < frame.length)) break;
      // A copy, since the chunk has yet to be relayed.
      const payload = Buffer.from(bytes.subarray(0, frame.length - frame.read));
      const { mask, read } = frame;
      if (mask) for (let at = 0; at < payload.length; at++) payload[at] ^= mask[(read + at) & 3];
      bytes = bytes.subarray(payload.length);
      frame.read += payload.length;
      const isWhole = frame.read === frame.length;
      if (isControl) yield describeControl(frame.opcode, payload);
      else yield* this.#take(payload, isWhole && frame.isLast);
      if (!isWhole) break;
      this.#frame = undefined;
    }
    this.#held = bytes;
  }

  /** Gives its length, or 0 if it is incomplete. */
  #readHeader(bytes: Buffer): number {
    if (bytes.length < 2) return 0;
    const [opcode, short, isMasked] = [bytes[0] & 15, bytes[1] & 127, bytes[1] >= 128];
    const isKnown = Object.values<number>(Opcode).includes(opcode);
    if (!isKnown || bytes[0] & 0x30 || (opcode >= Opcode.close && short > 125))
      throw new Error("not a WebSocket's frame");
    const size = 2 + (short === 127 ? 8 : short === 126 ? 2 : 0) + (isMasked ? 4 : 0);
    if (bytes.length < size) return 0;
    const length = short === 127 ? Number(bytes.readBigUInt64BE(2)) : short === 126 ? bytes.readUInt16BE(2) : short;
    const mask = isMasked ? bytes.subarray(size - 4, size) : undefined;
    this.#frame = { opcode, isLast: bytes[0] >= 128, mask, length, read: 0 };
    if (opcode === Opcode.text || opcode === Opcode.binary) {
      this.#message = { isText: opcode === Opcode.text, isCompressed: (bytes[0] & 0x40) !== 0, length: 0, pieces: [] };
    }
    return size;
  }

  *#take(payload: Buffer, isEnd: boolean): Generator<Buffer | string> {
    const message = this.#message;
    let data = payload;
    message.length += payload.length;
    if (message.isCompressed) {
      if (message.length > MAX_COMPRESSED_BYTES) throw new Error("too large a compressed message");
      message.pieces.push(payload);
      if (!isEnd) return;
      data = inflateRawSync(Buffer.concat([...message.pieces.splice(0), DEFLATE_TAIL]), {
        ...(this.#window.length > 0 && { dictionary: this.#window }),
        finishFlush: constants.Z_SYNC_FLUSH,
        maxOutputLength: MAX_COMPRESSED_BYTES,
      });
      this.#window = Buffer.concat([this.#window, data.subarray(-DEFLATE_WINDOW)]).subarray(-DEFLATE_WINDOW);
      message.length = data.length;
    }
    if (!message.isText) yield data;
    else if (isEnd) yield `WebSocket text, ${message.length} bytes`;
  }
}

function describeControl(opcode: number, payload: Buffer): string {
  if (opcode !== Opcode.close) return `WebSocket ${opcode === Opcode.ping ? "ping" : "pong"}`;
  if (payload.length < 2) return "WebSocket close";
  return printable(`WebSocket close ${payload.readUInt16BE(0)} ${payload.toString("utf8", 2)}`.trim());
}

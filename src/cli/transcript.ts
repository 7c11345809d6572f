import { MAX_HEAD_BYTES } from "../node/net/dial.js";
import { type Direction, FramePrinter } from "../trace/frame-printer.js";
import { messageOf, printable, truncate } from "../trace/text.js";
import { WebSocketReader } from "../trace/web-socket-reader.js";

const NO_BYTES: Buffer = Buffer.alloc(0);
const MAX_LINE_LENGTH = 300;

/** What comes next in one direction. All but the last two are parts of HTTP. */
type Part = "start" | "head" | "chunk size" | "trailer" | "frames" | "hidden";

class Side {
  part: Part = "start";
  /** Bytes of a body that come before `part`. */
  skip = 0;
  /** The start of a head or line. */
  held = NO_BYTES;
  /** Set if the frames come inside a WebSocket's messages. */
  webSocket: WebSocketReader | undefined;

  /** Gives the line that says so. */
  hide(why: string): string {
    this.part = "hidden";
    return `(${why}; later bytes in this direction are relayed but not shown)`;
  }
}

/**
 * Turns the bytes of one connection into lines. It follows plain HTTP from message to message, because a client
 * may send CONNECT on a connection that it has used for `fetch()`. Headers and bodies are never shown.
 */
export class Transcript {
  readonly #printer = new FramePrinter();
  readonly #sides = { ">": new Side(), "<": new Side() };
  /** The methods of the requests that have no response yet. */
  readonly #methods: string[] = [];

  push(direction: Direction, chunk: Buffer): string[] {
    const side = this.#sides[direction];
    const lines: string[] = [];
    let bytes = side.held.length > 0 ? Buffer.concat([side.held, chunk]) : chunk;
    side.held = NO_BYTES;
    while (bytes.length > 0 && side.part !== "hidden") {
      if (side.part === "frames") return lines.concat(this.#frames(direction, side, bytes));
      const used = this.#step(direction, side, bytes, lines);
      if (used === undefined) {
        side.held = bytes;
        break;
      }
      bytes = bytes.subarray(used);
    }
    return lines;
  }

  end(direction: Direction): string[] {
    const { held } = this.#sides[direction];
    if (held.length > 0) return [`unreadable: The data was cut short, ${held.length} bytes into a message.`];
    return this.#printer.end(direction).map(({ text }) => text);
  }

  #frames(direction: Direction, side: Side, bytes: Buffer): string[] {
    const lines: string[] = [];
    try {
      for (const piece of side.webSocket?.push(bytes) ?? [bytes]) {
        if (typeof piece === "string") lines.push(piece);
        else for (const { text } of this.#printer.push(direction, piece)) lines.push(text);
      }
    } catch (thrown) {
      lines.push(side.hide(messageOf(thrown)));
    }
    return lines;
  }

  /** Takes one part from the front of `bytes`, and says how long it was; or undefined if it is incomplete. */
  #step(direction: Direction, side: Side, bytes: Buffer, lines: string[]): number | undefined {
    const hide = (why: string): number => {
      lines.push(side.hide(why));
      return 0;
    };
    if (side.skip > 0) {
      const skipped = Math.min(side.skip, bytes.length);
      side.skip -= skipped;
      return skipped;
    }
    if (side.part === "start") {
      if (bytes.length < 2) return undefined;
      // A frame starts with its count of segments, which is far too small to look like either of these.
      if (bytes[0] >= 0x14 && bytes[0] <= 0x17 && bytes[1] === 3) return hide("TLS");
      side.part = /^[A-Z]{2}/.test(bytes.toString("latin1", 0, 2)) ? "head" : "frames";
      return 0;
    }
    const terminator = side.part === "head" ? "\r\n\r\n" : "\r\n";
    const end = bytes.subarray(0, MAX_HEAD_BYTES).indexOf(terminator);
    if (end < 0) return bytes.length < MAX_HEAD_BYTES ? undefined : hide("not HTTP");
    const text = bytes.toString("latin1", 0, end);
    if (side.part === "head") {
      lines.push(printable(truncate(text.split("\r\n", 1)[0], MAX_LINE_LENGTH)));
      if (!this.#followHead(direction, side, text)) {
        hide("another protocol");
        this.#sides[">"].part = "hidden";
      }
    } else if (side.part === "trailer") {
      if (text === "") side.part = "head";
    } else {
      const size = Number.parseInt(text, 16);
      if (size > 0) side.skip = size + terminator.length;
      else if (size === 0) side.part = "trailer";
      else return hide("not HTTP");
    }
    return end + terminator.length;
  }

  /** Works out what follows a head. False if it is neither HTTP nor frames. */
  #followHead(direction: Direction, side: Side, head: string): boolean {
    const [method, code] = head.split(/\s/, 2);
    if (direction === ">") {
      this.#methods.push(method);
      if (method === "CONNECT") side.part = "frames";
    } else {
      const status = Number(code);
      if (status === 101 && /^upgrade:\s*websocket/im.test(head)) {
        for (const each of Object.values(this.#sides)) {
          each.part = "frames";
          each.webSocket = new WebSocketReader();
        }
        return true;
      }
      if (status < 200) return status !== 101;
      const asked = this.#methods.shift();
      if (asked === "CONNECT" && status < 300) side.part = "frames";
      if (asked === "HEAD" || status === 204 || status === 304) return true;
    }
    if (side.part === "frames") return true;
    const length = /^content-length:\s*(\d+)/im.exec(head)?.[1];
    if (/^transfer-encoding:.*chunked/im.test(head)) side.part = "chunk size";
    // A response without a length lasts until the connection closes.
    else side.skip = Number(length ?? (direction === "<" ? Infinity : 0));
    return true;
  }
}

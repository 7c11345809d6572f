import { FrameParser } from "../../capnp/wire/frames.js";
import { roundUpToWord } from "../../capnp/wire/layout.js";
import { DEFAULT_WIRE_LIMITS } from "../../options/wire-limits.js";

/** Cuts a byte stream into whole frames, headers included. Throws on bytes that are not frames. */
export class FrameCutter {
  readonly #parser = new FrameParser(DEFAULT_WIRE_LIMITS);

  push(chunk: Uint8Array): Uint8Array[] {
    const frames: Uint8Array[] = [];
    this.#parser.push(chunk);
    for (let frame = this.#parser.next(); frame; frame = this.#parser.next()) {
      const header = roundUpToWord(4 * frame.bounds.length);
      frames.push(frame.bytes.subarray(frame.start - header, frame.start + frame.byteLength));
    }
    return frames;
  }
}

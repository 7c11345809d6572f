import { buffer } from "node:stream/consumers";
import { AnyPointer, anyPointer } from "../../capnp/wire/any-pointer.js";
import { structOf } from "../../capnp/wire/any-schema.js";
import { type Format, isFramed, openMessage, reframe, withAdvice } from "../../capnp/wire/formats/formats.js";
import { fromChunks, Sequence } from "../../capnp/wire/formats/sequence.js";
import { encode, openFrame } from "../../capnp/wire/frames.js";
import { jsonToMessage } from "../../capnp/wire/json/from-json.js";
import { parseJson } from "../../capnp/wire/json/parse.js";
import { messageToJson } from "../../capnp/wire/json/to-json.js";
import { STRUCT } from "../../capnp/wire/layout.js";
import type { Reader } from "../../capnp/wire/reader.js";
import type { AnyCodec } from "../../capnp/wire/shape.js";
import type { WireLimits } from "../../options/wire-limits.js";
import { indented, jsonObjects } from "./json-text.js";

export interface Conversion {
  readonly from: Format | "json";
  readonly to: Format | "json";
  /** The root's type, which only JSON needs. */
  readonly codec: AnyCodec | undefined;
  /** Whether each JSON message takes one line. */
  readonly short: boolean;
}

/** The files are the user's own, so these only keep a damaged one from taking all of the machine's memory. */
const LIMITS: WireLimits = {
  maxFrameBytes: 1 << 30,
  maxSegments: 1 << 16,
  maxTraversalBytes: 1 << 30,
  maxPointerDepth: 256,
  maxListLength: 1 << 25,
  maxDecodedBytes: 1 << 30,
};

const ANY_STRUCT = structOf(
  0,
  0,
  () => ({}),
  () => {},
);

/** Converts each message of `input` as it comes. */
export async function* convert(
  input: AsyncIterable<Uint8Array>,
  { from, to, codec = ANY_STRUCT, short }: Conversion,
): AsyncGenerator<Uint8Array | string> {
  const write = (message: Reader): Uint8Array | string => {
    if (to !== "json") return reframe(copyOf(message), to);
    const json = messageToJson(message, codec);
    return `${short ? json : indented(json)}\n`;
  };
  if (isFramed(from)) {
    yield* fromChunks(new Sequence(codec, from, LIMITS, write), input);
  } else if (from === "json") {
    for await (const { text, line } of jsonObjects(input)) {
      yield write(openFrame(readJson(text, line, codec), LIMITS));
    }
  } else {
    const bytes = await buffer(input);
    try {
      if (bytes.length > 0) yield write(openMessage(bytes, from, LIMITS, codec));
    } catch (thrown) {
      throw withAdvice(thrown, bytes, from, codec);
    }
  }
}

/** In one segment, with every field, known to the schema or not. */
function copyOf(message: Reader): Uint8Array<ArrayBuffer> {
  if (!message.seek(message.start, undefined).expect(0, STRUCT)) return encode(ANY_STRUCT, {});
  return encode(anyPointer, new AnyPointer(message, message.start, undefined));
}

function readJson(text: string, line: number, codec: AnyCodec): Uint8Array {
  try {
    return jsonToMessage(parseJson(text), codec, LIMITS);
  } catch (cause) {
    const fault = `${cause instanceof SyntaxError ? "It is not valid JSON: " : ""}${(cause as Error).message}`;
    // The parser quotes the input, line breaks, control characters and all.
    throw new Error(`the message that starts on line ${line} cannot be read. ${fault.replace(/\p{Cc}\s*/gu, " ")}`, {
      cause,
    });
  }
}

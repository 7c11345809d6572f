import type { StreamEncoding } from "../generated/js-rpc.js";
import { builtin } from "../platform/builtins.js";

type Transform = ReadableWritablePair<Uint8Array, Uint8Array>;

/** What turns the bytes on the wire into the application's, or back. Undefined for plain bytes. */
export function transformFor(encoding: StreamEncoding | number, direction: "decode" | "encode"): Transform | undefined {
  if (encoding === "identity") return undefined;
  if (typeof encoding === "number") throw new TypeError(`A stream has the unknown encoding ${encoding}.`);
  const zlib = encoding === "brotli" ? builtin("zlib") : undefined;
  if (zlib) {
    const duplex = direction === "decode" ? zlib.createBrotliDecompress() : zlib.createBrotliCompress();
    return builtin("stream")?.Duplex.toWeb(duplex) as unknown as Transform;
  }
  try {
    const Stream = direction === "decode" ? DecompressionStream : CompressionStream;
    return new Stream(encoding as CompressionFormat) as Transform;
  } catch (cause) {
    throw new TypeError(`This runtime cannot ${direction} a stream that is compressed with ${encoding}.`, { cause });
  }
}

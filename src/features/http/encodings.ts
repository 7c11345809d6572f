import type { Duplex } from "node:stream";
import { ignore } from "../../capnp/capability/capability.js";
import type { StreamEncoding } from "../../generated/js-rpc.js";
import type { IncomingValue } from "../../jsrpc/jsvalue/incoming.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { builtin } from "../../platform/builtins.js";
import { BYTES, closeBytes, ReadableStream, WritableStream } from "../../platform/web-streams.js";
import { asReadable, asWritable } from "../node-streams/adapters.js";
import { copyOfChunk } from "../streams/chunks.js";
import { FixedLengthStream } from "../streams/lengths.js";
import { isCompressed, readReadable, readWritable } from "../streams/stream-values.js";

type Transform = ReadableWritablePair<Uint8Array, Uint8Array>;

/** The default of 11 is for files that are compressed once; it manages about 1 MB/s. */
const BROTLI_QUALITY = 5;

/** What turns the bytes on the wire into the application's, or back. Undefined for plain bytes. */
export function transformFor(encoding: StreamEncoding | number, direction: "decode" | "encode"): Transform | undefined {
  if (encoding === "identity") return undefined;
  if (typeof encoding === "number") throw new TypeError(`A stream has the unknown encoding ${encoding}.`);
  const zlib = builtin("zlib");
  if (zlib) {
    if (direction === "decode") return toWeb(encoding === "gzip" ? zlib.createGunzip() : zlib.createBrotliDecompress());
    // Each chunk is flushed, or a stream of events would wait for more.
    const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY } = zlib.constants;
    const brotli = { flush: BROTLI_OPERATION_FLUSH, params: { [BROTLI_PARAM_QUALITY]: BROTLI_QUALITY } };
    return toWeb(encoding === "gzip" ? zlib.createGzip({ flush: Z_SYNC_FLUSH }) : zlib.createBrotliCompress(brotli));
  }
  try {
    const Stream = direction === "decode" ? DecompressionStream : CompressionStream;
    return new Stream(encoding as CompressionFormat) as Transform;
  } catch (cause) {
    throw new TypeError(`This runtime cannot ${direction} a stream that is compressed with ${encoding}.`, { cause });
  }
}

/** Node's own adapter, which its CompressionStream uses too, queues 16,384 chunks before it pushes back. */
function toWeb(duplex: Duplex): Transform {
  const source = asReadable(duplex).getReader();
  const { write, close, abort } = asWritable(duplex).getWriter();
  let input: WritableStreamDefaultController;
  const writable = new WritableStream<Uint8Array>({
    start(controller) {
      input = controller;
    },
    write,
    close,
    abort,
  });
  const readable = new ReadableStream<Uint8Array>(
    {
      type: BYTES,
      async pull(controller: ReadableByteStreamController) {
        const { done, value } = await source.read().catch((thrown) => {
          input.error(thrown);
          throw thrown;
        });
        if (done) closeBytes(controller);
        else controller.enqueue(copyOfChunk(value));
      },
      cancel(reason: unknown) {
        input.error(reason);
        return source.cancel(reason);
      },
    } as unknown as UnderlyingSource,
    { highWaterMark: 0 },
  );
  return { writable, readable };
}

/** Reads a stream that a Worker sends compressed, as it does the body of a compressed Response. */
export function readCompressed(tag: number, value: IncomingValue): object | undefined {
  const external = value.peek();
  if (!isCompressed(external)) return undefined;
  if (tag === HostTag.readableStream && external?.which === "readableStream") {
    const { encoding, identityLength } = external.readableStream;
    const decoder = transformFor(encoding, "decode") as Transform;
    const decoded = readReadable(value, value.take()).pipeThrough(decoder);
    if (identityLength.which !== "known") return decoded;
    return decoded.pipeThrough(new FixedLengthStream(identityLength.known));
  }
  if (tag !== HostTag.writableStream || external?.which !== "writableStream") return undefined;
  const encoder = transformFor(external.writableStream.encoding, "encode") as Transform;
  // A failure reaches the application through the encoder's writable side.
  encoder.readable.pipeTo(readWritable(value, value.take())).catch(ignore);
  return encoder.writable;
}

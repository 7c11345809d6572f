import { ignore } from "../../capnp/capability/capability.js";
import type { Serializer } from "../../clone/serializer.js";
import { ByteStream } from "../../generated/byte-stream.js";
import { InputStream } from "../../generated/js-rpc.js";
import { serveByteStream } from "../externals/byte-stream.js";
import { transformFor } from "../externals/encodings.js";
import {
  type AnyReadable,
  type AnyWritable,
  destinationOf,
  isLocked,
  isReadable,
  sourceOf,
} from "../externals/endpoints.js";
import { FixedLengthStream, knownLengths } from "../externals/lengths.js";
import { Pipe } from "../externals/receive-readable.js";
import { Pump } from "../externals/send-readable.js";
import { RemoteWritable, sendWritable } from "../externals/writable.js";
import { mismatched, type OutgoingExternal, type Receiving } from "./external-type.js";
import { HostTag } from "./host-types/tags.js";

function checkUnlocked(stream: AnyReadable | AnyWritable, type: string): void {
  if (isLocked(stream)) throw new TypeError(`This ${type} is locked, so it cannot be sent. Release its lock first.`);
}

/** Ends a stream that was given away in a value that could not be sent. A locked one has another user. */
export function abandonStream(stream: AnyReadable | AnyWritable): void {
  if (isLocked(stream)) return;
  (isReadable(stream) ? sourceOf(stream).cancel() : destinationOf(stream).abort()).catch(ignore);
}

/** With `owned`, nobody else will cancel the stream if the value cannot be sent. */
export function writeReadable(stream: AnyReadable, out: Serializer, owned: boolean): OutgoingExternal {
  checkUnlocked(stream, "ReadableStream");
  out.beginHostObject(HostTag.readableStream);
  let pump: Pump | undefined;
  return {
    send(index, exchange, context) {
      const length = knownLengths.get(stream)?.unreadLength;
      const source = sourceOf(stream);
      const { handle, inlet } = exchange.open("stream", index, length);
      pump = new Pump(source, inlet.$as(ByteStream), length, context);
      const expectedLength = length === undefined ? undefined : { known: BigInt(length) };
      const readableStream = {
        expectedLength,
        identityLength: expectedLength,
        stream: handle?.$as(InputStream),
        canceler: pump.canceler.dup(),
      };
      return { which: "readableStream", readableStream };
    },
    abandon() {
      if (owned) abandonStream(stream);
    },
    undelivered: (reason) => pump?.cancel(reason),
    canceled: (reason) => pump?.cancelUnlessTaken(reason),
    explain: (error) => pump?.explain(error) ?? error,
  };
}

export function readReadable(value: Receiving): ReadableStream {
  const external = value.take();
  if (external.which !== "readableStream") throw mismatched("a ReadableStream", external);
  const { encoding, expectedLength, identityLength, stream: handle, canceler } = external.readableStream;
  const decoder = transformFor(encoding, "decode");
  const plainLength = identityLength.which === "known" ? Number(identityLength.known) : undefined;
  const wireLength = expectedLength.which === "known" ? Number(expectedLength.known) : undefined;
  const length = wireLength ?? (decoder ? undefined : plainLength);
  const pipe = new Pipe(length, canceler?.dup(), value.context, value.origin);
  value.onFailure((reason) => pipe.cancel(reason));
  value.exchange.connect("stream", value.index, handle, serveByteStream(pipe));
  if (!decoder) return pipe.readable();
  const decoded = pipe.readable().pipeThrough(decoder);
  return plainLength === undefined ? decoded : decoded.pipeThrough(new FixedLengthStream(plainLength));
}

export function writeWritable(stream: AnyWritable, out: Serializer, owned: boolean): OutgoingExternal {
  checkUnlocked(stream, "WritableStream");
  out.beginHostObject(HostTag.writableStream);
  return {
    send: (_index, _exchange, context) => ({
      which: "writableStream",
      writableStream: { byteStream: sendWritable(destinationOf(stream), context) },
    }),
    abandon() {
      if (owned) abandonStream(stream);
    },
  };
}

export function readWritable(value: Receiving): WritableStream {
  const external = value.take();
  if (external.which !== "writableStream" || !external.writableStream.byteStream) {
    throw mismatched("a WritableStream", external);
  }
  const encoder = transformFor(external.writableStream.encoding, "encode");
  const remote = new RemoteWritable(external.writableStream.byteStream.dup(), value.context, value.origin);
  value.onFailure(() => remote.release());
  if (!encoder) return remote.writable();
  // A failure reaches the application through the encoder's writable side.
  encoder.readable.pipeTo(remote.writable()).catch(ignore);
  return encoder.writable;
}

import { ignore } from "../../capnp/capability/capability.js";
import { dataCloneError } from "../../clone/errors.js";
import type { Serializer } from "../../clone/serializer.js";
import { ByteStream } from "../../generated/byte-stream.js";
import { StreamCanceler } from "../../generated/flows.js";
import type { External } from "../../generated/js-rpc.js";
import { needsFeature } from "../../jsrpc/feature.js";
import { mismatched, type OutgoingExternal } from "../../jsrpc/jsvalue/external-type.js";
import type { IncomingValue } from "../../jsrpc/jsvalue/incoming.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { serveByteStream } from "./byte-stream.js";
import type { SendableReadable, SendableWritable } from "./endpoints.js";
import type { Flows } from "./flows.js";
import { knownLengths } from "./lengths.js";
import { Pipe } from "./receive-readable.js";
import { Pump } from "./send-readable.js";
import { RemoteWritable, sendWritable } from "./writable.js";

function checkUnlocked(stream: SendableReadable | SendableWritable, type: string): void {
  if (stream.locked) throw new TypeError(`This ${type} is locked, so it cannot be sent. Release its lock first.`);
}

/** Ends a stream that was given away in a value that could not be sent. A locked one has another user. */
export function abandonStream(stream: SendableReadable | SendableWritable): void {
  if (stream.locked) return;
  ("getReader" in stream ? stream.getReader().cancel() : stream.getWriter().abort()).catch(ignore);
}

/** With `owned`, nobody else will cancel the stream if the value cannot be sent. */
export function writeReadable(stream: SendableReadable, out: Serializer, owned: boolean): OutgoingExternal {
  checkUnlocked(stream, "ReadableStream");
  out.beginHostObject(HostTag.readableStream);
  let pump: Pump | undefined;
  return {
    send(index, exchange, context) {
      const length = knownLengths.get(stream)?.unreadLength;
      // Checked before the flow is opened, and locked only after: if either fails, `abandon` finds all as it was.
      checkUnlocked(stream, "ReadableStream");
      const { handle, inlet } = (exchange as Flows).open("stream", index, length);
      pump = new Pump(stream.getReader(), inlet.$as(ByteStream), length, context);
      const expectedLength = length === undefined ? undefined : { known: BigInt(length) };
      const readableStream = {
        expectedLength,
        identityLength: expectedLength,
        stream: handle,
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

/** The next external, unless that is a compressed stream, whose bytes would pass for the application's. */
export function takePlain(value: IncomingValue): External {
  if (isCompressed(value.peek())) throw dataCloneError(needsFeature("A compressed stream", "http"));
  return value.take();
}

export function isCompressed(external: External | undefined): boolean {
  if (external?.which === "readableStream") return external.readableStream.encoding !== "identity";
  return external?.which === "writableStream" && external.writableStream.encoding !== "identity";
}

/** It gives the bytes as they travel, which may be compressed. */
export function readReadable(value: IncomingValue, external = takePlain(value)): ReadableStream {
  if (external.which !== "readableStream") throw mismatched("a ReadableStream", external);
  const { encoding, expectedLength, identityLength, stream: handle, canceler } = external.readableStream;
  const plainLength = identityLength.which === "known" ? Number(identityLength.known) : undefined;
  const wireLength = expectedLength.which === "known" ? Number(expectedLength.known) : undefined;
  const length = wireLength ?? (encoding === "identity" ? plainLength : undefined);
  const pipe = new Pipe(length, canceler?.dup().$as(StreamCanceler), value.context, value.origin);
  value.onFailure((reason) => pipe.cancel(reason));
  (value.exchange as Flows).connect("stream", value.index, handle, serveByteStream(pipe));
  return pipe.readable();
}

export function writeWritable(stream: SendableWritable, out: Serializer, owned: boolean): OutgoingExternal {
  checkUnlocked(stream, "WritableStream");
  out.beginHostObject(HostTag.writableStream);
  return {
    send: (_index, _exchange, context) => ({
      which: "writableStream",
      writableStream: { byteStream: sendWritable(stream.getWriter(), context) },
    }),
    abandon() {
      if (owned) abandonStream(stream);
    },
  };
}

export function readWritable(value: IncomingValue, external = takePlain(value)): WritableStream {
  if (external.which !== "writableStream" || !external.writableStream.byteStream) {
    throw mismatched("a WritableStream", external);
  }
  const remote = new RemoteWritable(
    external.writableStream.byteStream.dup().$as(ByteStream),
    value.context,
    value.origin,
  );
  value.onFailure(() => remote.release());
  return remote.writable();
}

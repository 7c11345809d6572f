import type { IncomingMessage, OutgoingMessage } from "node:http";
import type { Readable } from "node:stream";
import { ignore } from "../../capnp/capability/capability.js";
import { BodyPipe, type HttpExchange } from "../../features/http/exchange.js";
import type { HeaderList, Outbound } from "../../features/http/message.js";
import { fromHeaderBytes, toHeaderBytes } from "../../features/http/values/header-values.js";
import { type ByteSink, serveByteStream } from "../../features/streams/byte-stream.js";
import { cutOff } from "../net/socket-transport.js";

/** As in workerd, these stay behind: they are about trailers, which are not carried. */
const TRAILER_HEADER = /^(te|trailer)$/;

/** In order, and with repeats. */
export function headersOf({ rawHeaders }: IncomingMessage): HeaderList {
  const headers: HeaderList = [];
  for (let at = 0; at < rawHeaders.length; at += 2) headers.push([rawHeaders[at], fromHeaderBytes(rawHeaders[at + 1])]);
  return headers;
}

/** Throws for a value that HTTP cannot carry. */
export function appendHeaders(message: OutgoingMessage, headers: HeaderList): void {
  for (const [name, value] of headers) if (!TRAILER_HEADER.test(name)) message.appendHeader(name, toHeaderBytes(value));
}

/** The body of a message that may have one. Whoever owns the exchange aborts it if the message is cut short. */
export function receiveBody(
  message: IncomingMessage,
  role: "request" | "response",
  exchange: HttpExchange,
): ReadableStream<Uint8Array> | undefined {
  const { "content-length": declared, "transfer-encoding": chunked } = message.headers;
  const length = chunked ? undefined : declared ? Number(declared) : role === "request" ? 0 : undefined;
  if (length === 0) return void message.resume();
  const pipe = new BodyPipe(role, length, exchange);
  pour(message, pipe);
  return pipe.readable();
}

/** Moves what arrives into `sink`, as fast as that takes it. */
export function pour(source: Readable, sink: Pick<ByteSink, "write" | "end">): void {
  source.on("end", () => {
    try {
      sink.end();
    } catch {
      // It was cut off before the rest came, and its reader knows.
    }
  });
  source.on("data", function take(chunk: Buffer) {
    try {
      // A pipe copies with `slice`, which on a Buffer copies nothing.
      const room = sink.write(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length));
      if (!room) return;
      source.pause();
      void room.then(() => source.resume());
    } catch {
      // Nobody wants the rest. It is read all the same, since the other direction shares the socket.
      source.off("data", take).resume();
    }
  });
}

/** Writes the head and the body. A body that stops short destroys the message, so that it cannot pass for whole. */
export function sendBody({ body, length }: Outbound, message: OutgoingMessage, exchange: HttpExchange): void {
  if (!body) return void message.end();
  // The peer may want to answer before the first chunk exists.
  if (length === undefined) message.flushHeaders();
  let resume = ignore;
  const wake = (): void => resume();
  message.on("drain", wake).on("close", wake);
  const sink = serveByteStream({
    write(bytes) {
      if (message.destroyed || message.write(bytes)) return undefined;
      return new Promise((resolve) => {
        resume = resolve;
      });
    },
    end: () => void message.end(),
    dropped: () => void (message.writableEnded || cutShort(message)),
  });
  void exchange.send(body, sink, length);
}

/** Under HTTP/1.0 a body ends with its connection, so only a reset says that it is not whole. */
export function cutShort(message: OutgoingMessage): void {
  if (message.socket && message.headersSent && !message.useChunkedEncodingByDefault) cutOff(message.socket);
  message.destroy();
}

import type { IncomingMessage, OutgoingMessage } from "node:http";
import { ignore } from "../../capnp/capability/capability.js";
import { serveByteStream } from "../../jsrpc/externals/byte-stream.js";
import { BodyPipe, type HttpExchange } from "../../jsrpc/fetch/exchange.js";
import type { HeaderList, Outbound } from "../../jsrpc/fetch/message.js";

/** In order, and with repeats. */
export function headersOf({ rawHeaders }: IncomingMessage): HeaderList {
  const headers: HeaderList = [];
  for (let at = 0; at < rawHeaders.length; at += 2) headers.push([rawHeaders[at], rawHeaders[at + 1]]);
  return headers;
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
  message.on("end", () => pipe.end());
  message.on("data", function take(chunk: Buffer) {
    try {
      // The pipe copies with `slice`, which on a Buffer copies nothing.
      const room = pipe.write(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length));
      if (!room) return;
      message.pause();
      void room.then(() => message.resume());
    } catch {
      // Nobody wants the rest. It is read all the same, since the response shares the socket.
      message.off("data", take).resume();
    }
  });
  return pipe.readable();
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
    dropped: () => void (message.writableEnded || message.destroy()),
  });
  void exchange.send(body, sink, length);
}

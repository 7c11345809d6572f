import { ignore } from "../capnp/capability/capability.js";
import { localContext } from "../jsrpc/calls/wiring.js";
import type { Source } from "../jsrpc/externals/endpoints.js";
import { knownLengths } from "../jsrpc/externals/lengths.js";
import type { HttpExchange } from "../jsrpc/fetch/exchange.js";
import { fetchVia, type SendRequest } from "../jsrpc/fetch/fetch.js";
import { wantsWebSocket } from "../jsrpc/fetch/message.js";
import { ADDRESS_HEADER, type RemoteGateway, type StubAddress, type StubHandle } from "./protocol.js";

/** The `fetch()` of a service binding or an object's stub. `handle` lends its handle, for one call. */
export function fetchThrough(gateway: RemoteGateway, address: StubAddress, handle: () => StubHandle) {
  const send = sendAsCall(handle);
  return async (input: string | URL | Request, init?: RequestInit | null): Promise<Response> => {
    const headers = new Headers(init?.headers ?? (input as Partial<Request>)?.headers);
    if (!wantsWebSocket([...headers])) return await fetchVia(send, localContext(), input, init);
    // A Response with a WebSocket cannot be the result of a call.
    headers.set(ADDRESS_HEADER, encodeURIComponent(JSON.stringify(address)));
    return await gateway.fetch(input, { headers, redirect: init?.redirect, signal: init?.signal });
  };
}

/** As a call, a request goes by the same native stub as the other calls, and so breaks with it. */
function sendAsCall(lend: () => StubHandle): SendRequest {
  let lastTicket = 0;
  return ({ body, length, ...head }, exchange, respond) => {
    const handle = lend();
    const ticket = ++lastTicket;
    const answer = handle.request({ ...head, body: body && streamOf(body, length, exchange, ignore) }, ticket);
    let isAnswered = false;
    exchange.onAbort(() => isAnswered || handle.abort(ticket));
    answer.then(
      ({ body: received, ...response }) => {
        isAnswered = true;
        const end = (): void => exchange.end(undefined);
        const size = received && knownLengths.get(received)?.unreadLength;
        const stream = received && streamOf(received.getReader(), size, exchange, end);
        if (!exchange.ended) respond({ ...response, body: stream });
        if (!stream) end();
      },
      (thrown) => exchange.abort(thrown),
    );
  };
}

/** A body that fails, and is canceled at its source, if the exchange is aborted. */
function streamOf(source: Source, length: number | undefined, exchange: HttpExchange, onEnd: () => void) {
  const known = { unreadLength: length };
  const stream = new ReadableStream<Uint8Array>(
    {
      start(controller) {
        exchange.onAbort((reason) => {
          controller.error(reason);
          exchange.discard(source, reason);
        });
      },
      async pull(controller) {
        known.unreadLength = undefined;
        const { done, value } = await source.read().catch((thrown) => {
          exchange.abort(thrown);
          throw thrown;
        });
        if (!done) return controller.enqueue(value as Uint8Array);
        controller.close();
        onEnd();
      },
      cancel(reason) {
        exchange.discard(source, reason);
        onEnd();
      },
    },
    { highWaterMark: 0 },
  );
  knownLengths.set(stream, known);
  return stream;
}

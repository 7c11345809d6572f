import { ignore } from "../capnp/capability/capability.js";
import type { HttpExchange } from "../features/http/exchange.js";
import type { Fetch } from "../features/http/fetch.js";
import { fetcher, type SendRequest } from "../features/http/fetch.js";
import { type HeaderList, wantsWebSocket } from "../features/http/message.js";
import { showHeaderValue, showStatusText, unicodeHeaderValue } from "../features/http/values/header-values.js";
import type { Source } from "../features/streams/endpoints.js";
import { knownLengths } from "../features/streams/lengths.js";
import { bindingOf } from "../jsrpc/stubs/proxies.js";
import type { CallSettings } from "../options/call-settings.js";
import { BYTES, closeBytes } from "../platform/web-streams.js";
import { localContext } from "../presets/standard.js";
import { named } from "./outcomes.js";
import { ADDRESS_HEADER, type RemoteGateway, type StubAddress, type StubHandle } from "./protocol.js";

/**
 * The `fetch()` of a service binding or an object's stub, under a view's `options`. `check` throws if the stub is
 * known to be broken.
 */
export function fetchThrough(
  gateway: RemoteGateway,
  address: StubAddress,
  send: SendRequest,
  check: () => void,
  options: CallSettings | undefined,
) {
  return async (input: string | URL | Request, init?: RequestInit | null): Promise<Response> => {
    const headers = new Headers(init?.headers ?? (input as Partial<Request>)?.headers);
    if (!wantsWebSocket([...headers])) return await fetcher(send, localContext(), options)(input, init);
    // A Response with a WebSocket cannot be the result of a call, so an upgrade goes by a native stub of its own.
    check();
    headers.set(ADDRESS_HEADER, encodeURIComponent(JSON.stringify(address)));
    const upgrade = (options ? bindingOf(gateway)?.members(options) : gateway)?.fetch as Fetch;
    return await upgrade(input, { headers, redirect: init?.redirect, signal: init?.signal });
  };
}

/** As a call, a request goes by the same native stub as the other calls, and so breaks with it. */
export function sendAsCall(lend: () => StubHandle): SendRequest {
  let lastTicket = 0;
  return ({ body, length, ...head }, exchange, respond) => {
    const handle = lend();
    const ticket = ++lastTicket;
    const headers = mapValues(head.headers, unicodeHeaderValue);
    const request = { ...head, headers, body: body && streamOf(body, length, exchange) };
    const answer = named(["fetch"], handle.request(request, ticket));
    let isAnswered = false;
    exchange.onAbort(() => isAnswered || handle.abort(ticket));
    answer.then(
      ({ body: received, status, statusText, headers }) => {
        isAnswered = true;
        const end = (): void => exchange.end(undefined);
        const size = received && knownLengths.get(received)?.unreadLength;
        const stream = received && streamOf(received.getReader(), size, exchange, end, BYTES);
        const shown = { statusText: showStatusText(statusText), headers: mapValues(headers, showHeaderValue) };
        if (!exchange.ended) respond({ status, ...shown, body: stream });
        if (!stream) end();
      },
      (thrown) => exchange.abort(thrown),
    );
  };
}

function mapValues(headers: HeaderList, convert: (value: string) => string): HeaderList {
  return headers.map(([name, value]) => [name, convert(value)]);
}

/**
 * A body that fails, and is canceled at its source, if the exchange is aborted. A byte stream takes over the memory of
 * its chunks, so `type` is not for those of the application.
 */
function streamOf(source: Source, length: number | undefined, exchange: HttpExchange, onEnd = ignore, type?: "bytes") {
  const known = { unreadLength: length };
  const stream = new ReadableStream<Uint8Array>(
    {
      type: type as undefined,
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
        closeBytes(controller);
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

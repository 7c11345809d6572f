import { ignore } from "../capnp/capability/capability.js";
import { defineOwn, typeName } from "../clone/built-ins.js";
import {
  ADDRESS_HEADER,
  type RemoteGateway,
  type RequestParts,
  type StubAddress,
  type StubHandle,
} from "./protocol.js";
import { uploadOf } from "./upload.js";

/** Where a stub's requests go. */
export interface FetchRoute {
  readonly gateway: RemoteGateway;
  readonly address: StubAddress;
  /** Borrowed, for one call that is made at once. */
  handle(): StubHandle;
}

type WorkerOptions = { cf?: unknown; encodeResponseBody?: string };

/** Tickets need only differ, so one count serves every stub. */
let lastTicket = 0;

/** The `fetch()` of a service binding or an object's stub. It goes as a call, to keep its place among the others. */
export async function fetchThrough(
  route: FetchRoute,
  input: string | URL | Request,
  given?: (RequestInit & WorkerOptions) | null,
): Promise<Response> {
  const init = given ?? {};
  const original = typeName(input) === "Request" ? (input as Request & WorkerOptions) : undefined;
  // A Request as `init` has no members of its own to spread, but needs no `duplex` either.
  const request = new Request(
    input,
    typeName(init) === "Request" ? init : ({ ...init, duplex: "half" } as RequestInit),
  );
  // A Request follows its signal only while it lives, so the given one is heard directly.
  const signal = init.signal === undefined ? original?.signal : init.signal;
  signal?.throwIfAborted();
  const { url, method, headers, redirect } = request;
  if (headers.get("upgrade")?.toLowerCase() === "websocket") {
    // A Response with a WebSocket cannot be the result of a call.
    headers.set(ADDRESS_HEADER, encodeURIComponent(JSON.stringify(route.address)));
    return route.gateway.fetch(url, { method, headers, redirect, signal });
  }

  const { cf = original?.cf, encodeResponseBody = original?.encodeResponseBody } = init;
  const [body, length] = bodyOf(request, init.body ?? original?.body);
  const parts = { url, method, headers, redirect, body, length, more: { cf, encodeResponseBody } } as RequestParts;
  const handle = route.handle();
  const ticket = ++lastTicket;
  const answer = handle.request(parts, ticket);
  const received = await (signal ? abortable(answer, signal, () => void handle.abort(ticket)) : answer);
  const response = signal ? withSignal(received.response, signal) : received.response;
  defineOwn(response, "url", received.url, false);
  defineOwn(response, "redirected", received.redirected, false);
  return response;
}

/** Content goes as it was given where it can: then it has a length, and can be sent again after a redirect. */
function bodyOf(request: Request, content: unknown): readonly [unknown, number | undefined] {
  const type = typeName(content);
  if (type === "URLSearchParams") return uploadOf(String(content));
  if (type === "ReadableStream") return [request.body, uploadOf(content)[1]];
  const isContent = ArrayBuffer.isView(content) || /^(String|ArrayBuffer|Blob|File)$/.test(type);
  return isContent ? uploadOf(content) : [request.body, undefined];
}

function abortable<Answer extends { response: Response }>(
  answer: Promise<Answer>,
  signal: AbortSignal,
  tellGateway: () => void,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(signal.reason);
      tellGateway();
      answer.then(({ response }) => response.body?.cancel(signal.reason)).catch(ignore);
    };
    signal.addEventListener("abort", abort, { once: true });
    answer.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** A response whose body fails, and is canceled at its source, when `signal` aborts. */
function withSignal(response: Response, signal: AbortSignal): Response {
  return response.body
    ? new Response(response.body.pipeThrough(new TransformStream(), { signal }), response)
    : response;
}

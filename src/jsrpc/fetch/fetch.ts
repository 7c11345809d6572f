import { ignore } from "../../capnp/capability/capability.js";
import { defineOwn, typeName } from "../../clone/built-ins.js";
import { toBytes } from "../externals/chunks.js";
import { knownLengths } from "../externals/lengths.js";
import type { Link } from "../session/link.js";
import { HttpExchange } from "./exchange.js";
import {
  headersToSend,
  type Inbound,
  NO_WEB_SOCKETS,
  type Outbound,
  type RequestHead,
  type ResponseHead,
  toResponse,
  wantsWebSocket,
} from "./message.js";

/** Sends a request before it returns, calls `respond` when the response starts, and ends the exchange. */
export type SendRequest = (
  request: RequestHead & Outbound,
  exchange: HttpExchange,
  respond: (response: ResponseHead & Inbound) => void,
) => void;

type WorkerOptions = { cf?: unknown; encodeResponseBody?: string };

const MAX_REDIRECTS = 20;

/** A binding's `fetch()`. As in a Worker, a redirect is followed to the same service, whatever its host. */
export async function fetchVia(
  send: SendRequest,
  link: Link,
  input: string | URL | Request,
  init: RequestInit & WorkerOptions = {},
): Promise<Response> {
  const original = typeName(Object(input)) === "Request" ? (input as Request & WorkerOptions) : undefined;
  const { cf = original?.cf, encodeResponseBody = original?.encodeResponseBody, body: content } = init;
  let length = lengthOf(content ?? original?.body);
  // The constructor would turn a Request of another copy of undici into text.
  const foreign = original && !(input instanceof Request) ? original : undefined;
  const parts = {
    method: foreign?.method,
    headers: foreign?.headers,
    body: foreign?.body,
    redirect: foreign?.redirect,
  };
  let request = new Request(foreign?.url ?? input, { duplex: "half", ...parts, ...init } as RequestInit);
  // A Request follows its signal only while it lives, so the given one is heard directly, and its owner is kept.
  const signalOf = () => (init.signal === undefined ? original?.signal : init.signal);

  for (let redirects = 0; ; redirects++) {
    const { method, headers, body, redirect } = request;
    const url = new URL(request.url);
    url.hash = "";
    if (!/^https?:$/.test(url.protocol)) throw new TypeError(`fetch() takes an http: or https: URL, not ${url}.`);
    if (wantsWebSocket([...headers])) throw new TypeError(NO_WEB_SOCKETS);
    if (body === undefined && content) throw new TypeError("This runtime does not expose the body of a Request.");
    signalOf()?.throwIfAborted();
    if (!body) length = 0;

    const response = await new Promise<Response>((resolve, reject) => {
      const exchange = new HttpExchange(link.settings, link.scope.activity);
      const abort = (): void => exchange.abort(signalOf()?.reason);
      signalOf()?.addEventListener("abort", abort);
      exchange.onAbort(reject);
      exchange.onEnd(() => {
        signalOf()?.removeEventListener("abort", abort);
        reject(new Error("The service ended the request without a response."));
      });
      const told = body || /^(POST|PUT|PATCH)$/.test(method) ? length : undefined;
      const head = { method, url: url.href, headers: headersToSend(headers, told), cf };
      const reader = length === 0 ? undefined : body?.getReader();
      try {
        send({ ...head, body: reader, length }, exchange, (received) => {
          try {
            resolve(toResponse(received, encodeResponseBody === "manual"));
          } catch (thrown) {
            exchange.abort(thrown);
          }
        });
      } catch (thrown) {
        reader?.cancel(thrown).catch(ignore);
        exchange.abort(thrown);
      }
    });

    const { status } = response;
    const location = /^30[12378]$/.test(String(status)) ? response.headers.get("location") : null;
    if (location === null || redirect === "manual") {
      defineOwn(response, "url", url.href, false);
      defineOwn(response, "redirected", redirects > 0, false);
      return response;
    }
    response.body?.cancel().catch(ignore);
    const keepsMethod = status > 303 || method === "HEAD" || (status < 303 && method !== "POST");
    const keepsBody = keepsMethod && body;
    if (redirect === "error") throw new TypeError(`${url} redirects, and the request has redirect: "error".`);
    if (redirects === MAX_REDIRECTS) throw new TypeError(`Too many redirects: ${url} was the ${MAX_REDIRECTS}th.`);
    if (keepsBody && (!content || isStreamed(Object(content)))) {
      throw new TypeError(`${url} redirects, but a streamed body cannot be sent twice. Use redirect: "manual".`);
    }
    const next = new URL(location, url);
    if (next.origin !== url.origin) headers.delete("authorization");
    // A form gets a new boundary each time.
    if (!keepsBody || typeName(Object(content)) === "FormData") headers.delete("content-type");
    request = new Request(next, { method: keepsMethod ? method : "GET", headers, body: keepsBody ? content : null });
  }
}

function isStreamed(body: object): boolean {
  return typeName(body) === "ReadableStream" || Symbol.asyncIterator in body;
}

function lengthOf(body: unknown): number | undefined {
  if (typeof body === "string" || body instanceof URLSearchParams) return toBytes(String(body)).length;
  const { byteLength, size } = Object(body) as { byteLength?: number; size?: number };
  return byteLength ?? size ?? knownLengths.get(Object(body))?.unreadLength;
}

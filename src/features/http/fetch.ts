import { ignore } from "../../capnp/capability/capability.js";
import { typeName } from "../../clone/built-ins.js";
import type { Link } from "../../jsrpc/session/link.js";
import type { CallSettings } from "../../options/call-settings.js";
import { abortedSignal, timeoutError } from "../../options/call-settings.js";
import { onAbort } from "../../platform/abort.js";
import { currentEnv } from "../../platform/env.js";
import type { Cancel } from "../../platform/timers.js";
import { guardAfter } from "../../platform/timers.js";
import { withoutSecrets } from "../../platform/urls.js";
import { HttpExchange } from "./exchange.js";
import {
  HANDSHAKE_HEADER,
  type HeaderList,
  headersToSend,
  type Inbound,
  type Outbound,
  type RequestHead,
  type ResponseHead,
  toResponse,
  UPGRADE,
  wantsWebSocket,
} from "./message.js";
import { type Upload, uploadFrom, uploadOf } from "./upload.js";
import { unicodeHeaderValue } from "./values/header-values.js";
import { withMembers } from "./values/members.js";
import { newRequest } from "./values/new-request.js";

/** Takes a response as it starts; or what builds one that is more than a head and a body. */
export type Respond = (response: (ResponseHead & Inbound) | (() => Response)) => void;

/** Sends a request, calls `respond`, and ends the exchange. */
export type SendRequest = (request: RequestHead & Outbound, exchange: HttpExchange, respond: Respond) => void;

type Init = RequestInit & { cf?: unknown; encodeResponseBody?: string };

/** What the arguments of `fetch()` ask for. A redirect changes the first four. */
interface Asked {
  url: URL;
  method: string;
  headers: Headers;
  upload: Upload | undefined;
  readonly redirect: string;
  readonly cf: unknown;
  readonly keepsEncoding: boolean;
  /** Any of them aborts all of it. */
  readonly signals: readonly AbortSignal[];
  /** A Request's signal follows another only while that Request lives. */
  readonly signalOwners: readonly unknown[];
}

const MAX_REDIRECTS = 20;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** An end, or a binding's link to one. */
type Sender = Pick<Link, "settings" | "scope">;

export type Fetch = (input: string | URL | Request, init?: Init | Request | null) => Promise<Response>;

/** A binding's `fetch()`. Under a view's `options`, the signals abort all of it, and the deadline is for its start. */
export function fetcher(send: SendRequest, link: Sender, options: CallSettings | undefined): Fetch {
  return async (input, init) => {
    const [signals, started] = signalsOf(options);
    try {
      return await fetchAsked(send, link, readArguments(input, (init ?? {}) as Init, signals));
    } finally {
      started();
    }
  };
}

/** What aborts a fetch under `options`, and what to call once its response has started. */
export function signalsOf({ signals = [], timeoutMs = Infinity }: CallSettings = {}): [readonly AbortSignal[], Cancel] {
  if (timeoutMs === Infinity) return [signals, ignore];
  const deadline = new AbortController();
  const expire = (): void => deadline.abort(timeoutError("The fetch()", timeoutMs));
  return [[...signals, deadline.signal], guardAfter(timeoutMs, expire)];
}

/** As in a Worker, a redirect is followed to the same service, whatever its host. */
async function fetchAsked(send: SendRequest, link: Sender, asked: Asked): Promise<Response> {
  for (let redirects = 0; ; redirects++) {
    const response = await exchangeOnce(send, link, asked);
    const location = /^30[12378]$/.test(String(response.status)) ? response.headers.get("location") : null;
    const { url, redirect } = asked;
    if (location === null || redirect === "manual") {
      return withMembers(response, { url: url.href, redirected: redirects > 0 });
    }
    response.body?.cancel().catch(ignore);
    const from = withoutSecrets(url.href);
    if (redirect === "error") throw new TypeError(`${from} redirects, and the request has redirect: "error".`);
    if (redirects === MAX_REDIRECTS) throw new TypeError(`Too many redirects: ${from} was the ${MAX_REDIRECTS}th.`);
    follow(asked, response.status, location);
  }
}

function isRequest(value: unknown): value is Request {
  // By its name, so that one of another copy of undici counts.
  return typeName(Object(value)) === "Request";
}

/** No Request is built: its constructor refuses methods, and in a browser drops headers, that a Worker may send. */
function readArguments(input: string | URL | Request, init: Init, given: readonly AbortSignal[]): Asked {
  if (typeof init !== "object") throw new TypeError("The second argument of fetch() is an object, or a Request.");
  const original = isRequest(input) ? input : undefined;
  const option = <Key extends keyof Init>(key: Key): Init[Key] =>
    init[key] === undefined ? (original as Init | undefined)?.[key] : init[key];
  const url = checkUrl(original?.url ?? String(input));
  const method = String(option("method") ?? "GET").toUpperCase();
  if (!TOKEN.test(method) || method === "CONNECT") throw new TypeError(`fetch() cannot send the method "${method}".`);
  const redirect = option("redirect") ?? "follow";
  if (!/^(follow|manual|error)$/.test(redirect)) throw new TypeError('redirect is "follow", "manual" or "error".');
  const headers = new Headers(option("headers") ?? undefined);
  const signal = option("signal");
  const signals = signal ? [...given, signal] : given;
  abortedSignal({ signals })?.throwIfAborted();
  if (option("body") != null && (method === "GET" || method === "HEAD")) {
    throw new TypeError(`A request with the method ${method} cannot have a body.`);
  }
  const holder = isRequest(init) ? init : init.body === undefined ? original : undefined;
  const content = holder ? undefined : init.body;
  const upload = holder ? uploadFrom(holder, redirect === "follow") : content == null ? undefined : uploadOf(content);
  if (upload?.type && !headers.has("content-type")) headers.set("content-type", upload.type);
  const keepsEncoding = option("encodeResponseBody") === "manual";
  return {
    url,
    method,
    headers,
    upload,
    redirect,
    cf: option("cf"),
    keepsEncoding,
    signals,
    signalOwners: [input, init],
  };
}

function checkUrl(text: string, base?: URL): URL {
  // Only a Request knows what a page's relative URL is relative to.
  const whole = base || /^\w+:/.test(text) ? text : newRequest(text).url;
  // The error of `new URL` would hold the text, which may hold a token.
  if (!URL.canParse(whole, base)) throw new TypeError("This URL is malformed. Write it as https://host/path.");
  const url = new URL(whole, base);
  url.hash = url.username = url.password = "";
  if (!/^https?:$/.test(url.protocol)) throw new TypeError(`fetch() takes an http: or https: URL, not ${url.protocol}`);
  return url;
}

function outboundOf({ url, method, headers, upload, cf }: Asked): RequestHead & Outbound {
  const head = { url: url.href, cf };
  if (wantsWebSocket([...headers])) {
    // As in a Worker, a handshake is a GET without a body, whatever was asked.
    upload?.stream.cancel().catch(ignore);
    const sent: HeaderList = headersToSend(headers, undefined).filter(([name]) => !HANDSHAKE_HEADER.test(name));
    return { ...head, method: "GET", headers: [...sent, UPGRADE], body: undefined, length: 0 };
  }
  const length = upload ? upload.length : 0;
  const told = upload || /^(POST|PUT|PATCH)$/.test(method) ? length : undefined;
  const body = length === 0 ? undefined : upload?.stream.getReader();
  return { ...head, method, headers: headersToSend(headers, told), body, length };
}

function exchangeOnce(send: SendRequest, link: Sender, asked: Asked): Promise<Response> {
  return new Promise((resolve, reject) => {
    abortedSignal(asked)?.throwIfAborted();
    const request = outboundOf(asked);
    const stop = onAbort(asked.signals, (reason) => exchange.abort(reason));
    const exchange = new HttpExchange(link.settings, link.scope.activity, currentEnv());
    exchange.onAbort(reject);
    exchange.onEnd(() => {
      stop();
      // Naming `asked` keeps its signals, and their owners, for as long as the exchange.
      reject(abortedSignal(asked)?.reason ?? new Error("The service ended the request without a response."));
    });
    try {
      send(request, exchange, (received) => {
        try {
          resolve(typeof received === "function" ? received() : toResponse(received, asked.keepsEncoding));
        } catch (thrown) {
          exchange.abort(thrown);
        }
      });
    } catch (thrown) {
      exchange.discard(request.body, thrown);
      exchange.abort(thrown);
    }
  });
}

function follow(asked: Asked, status: number, location: string): void {
  const { url, method, headers, upload } = asked;
  const from = withoutSecrets(url.href);
  const keepsMethod = status > 303 || method === "HEAD" || (status < 303 && method !== "POST");
  if (keepsMethod && upload && !upload.again) {
    throw new TypeError(`${from} redirects, but a streamed body cannot be sent twice. Use redirect: "manual".`);
  }
  try {
    asked.url = checkUrl(unicodeHeaderValue(location), url);
  } catch (cause) {
    throw new TypeError(`${from} redirects to an invalid Location. To see it, use redirect: "manual".`, { cause });
  }
  if (asked.url.origin !== url.origin) headers.delete("authorization");
  asked.method = keepsMethod ? method : "GET";
  asked.upload = keepsMethod ? upload?.again?.() : undefined;
  // A form gets a new boundary each time.
  if (asked.upload?.type && headers.get("content-type") === upload?.type)
    headers.set("content-type", asked.upload.type);
}

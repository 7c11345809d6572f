import { ignore } from "../../capnp/capability/capability.js";
import { typeName } from "../../clone/built-ins.js";
import { runningEvent } from "../../jsrpc/context.js";
import type { Entrypoint } from "../../jsrpc/session/entrypoint.js";
import { executionContext, type Hosted } from "../../jsrpc/session/hosted.js";
import { runApplication } from "../../platform/env.js";
import { guardListeners } from "../../platform/listeners.js";
import type { HttpExchange } from "../http/exchange.js";
import {
  fromResponse,
  HANDSHAKE_HEADER,
  headersToSend,
  type Inbound,
  type Outbound,
  type RequestHead,
  type ResponseHead,
  wantsWebSocket,
} from "../http/message.js";
import { withMembers } from "../http/values/members.js";
import { newRequest } from "../http/values/new-request.js";
import { SocketControl } from "../sockets/socket.js";
import { portOf, type WebSocketResponse } from "../sockets/upgrade.js";
import type { Port } from "../sockets/web-socket-port.js";
import type { Destination, Source } from "../streams/endpoints.js";

// The entrypoint's fetch and connect handlers, whichever way their events come.

type Handlers = Partial<Record<"fetch" | "connect", (...args: unknown[]) => unknown>>;

/** What a `fetch` handler has answered. With status 101, whoever gets it listens on its `port`, or aborts that. */
type Answer = ResponseHead & Outbound & { readonly port?: Port };

/** Where an entrypoint of our own making keeps its `connect` handler, if that is not its method of that name. */
export const CONNECT_HANDLER = Symbol("connect");

export class NoFetchHandler extends TypeError {
  constructor() {
    super("This service has no fetch() handler.");
  }
}

export const NO_CONNECT_HANDLER = "This service takes no tunnels: its entrypoint has no connect() method.";

/** Throws for a request that the standard class cannot hold. */
export function toRequest({ url, method, headers, cf, body }: RequestHead & Inbound, exchange: HttpExchange): Request {
  const controller = new AbortController();
  const bodiless = method === "GET" || method === "HEAD";
  if (bodiless) body?.cancel().catch(ignore);
  const init = { method, headers, body: bodiless ? null : body, duplex: "half", signal: controller.signal };
  const request = newRequest(url, { ...init, redirect: "manual" });
  if (cf !== undefined) withMembers(request, { cf });
  const { settings, env } = exchange;
  guardListeners(request.signal, settings.warn, env);
  // Naming the Request keeps it alive, without which its signal would stop following ours.
  exchange.onAbort((reason) => request.signal.aborted || runApplication(env, () => controller.abort(reason)));
  return request;
}

/** Starts the handler before it returns, which keeps it in order with calls. `then` runs in the handler's context. */
function runHandler<Result>(
  hosted: Hosted,
  exchange: HttpExchange,
  name: keyof Handlers,
  argument: unknown,
  then: (returned: unknown) => Promise<Result>,
): Promise<Result> {
  const { entrypoint, env, ambientEnv } = hosted;
  const ctx = executionContext(hosted, { abort: (reason) => exchange.abort(reason) });
  const run = async (): Promise<Result> => {
    const isClass = typeof entrypoint === "function";
    const handlers: Handlers = isClass ? Reflect.construct(entrypoint, [ctx, env]) : entrypoint;
    const handler = (name === "connect" && Reflect.get(entrypoint, CONNECT_HANDLER)) || handlers[name];
    if (typeof handler !== "function")
      throw name === "fetch" ? new NoFetchHandler() : new TypeError(NO_CONNECT_HANDLER);
    return then(await Reflect.apply(handler, handlers, isClass ? [argument] : [argument, env, ctx]));
  };
  const start = () => runApplication(ambientEnv, () => runningEvent.run(ctx, run));
  return hosted.settings.steps.runHandler(start);
}

/** The handler's answer, or undefined if the exchange has ended meanwhile. */
export async function runFetchHandler(
  hosted: Hosted,
  request: Request,
  exchange: HttpExchange,
): Promise<Answer | undefined> {
  // The handler may change its Request.
  const isUpgrade = wantsWebSocket([["upgrade", request.headers.get("upgrade") ?? ""]]);
  const answer = await runHandler(hosted, exchange, "fetch", request, async (returned): Promise<Answer> => {
    const response = typeName(Object(returned)) === "Response" ? (returned as WebSocketResponse) : undefined;
    if (response?.webSocket) return acceptance(response, isUpgrade);
    if (response && response.status >= 200) return fromResponse(response, request.method);
    throw new TypeError(
      "A fetch() handler must return a Response with a status of 200 or more, or a webSocketResponse().",
    );
  });
  if (!exchange.ended) return answer;
  exchange.discard(answer.body, request.signal.reason);
  answer.port?.abort();
  return undefined;
}

function acceptance({ webSocket, headers }: WebSocketResponse, isUpgrade: boolean): Answer {
  const port = portOf(webSocket);
  if (!isUpgrade) {
    port.abort();
    throw new TypeError('A fetch() handler returned a WebSocket for a request without "Upgrade: websocket".');
  }
  const sent = headersToSend(headers, undefined).filter(([name]) => !HANDSHAKE_HEADER.test(name));
  return { status: 101, statusText: "Switching Protocols", headers: sent, port, body: undefined, length: 0 };
}

/** Whether it has a `connect` handler. This runs none of its code, since the caller may not be admitted yet. */
export function takesTunnels(entrypoint: Entrypoint): boolean {
  if (CONNECT_HANDLER in entrypoint) return true;
  let holder: object | null = typeof entrypoint === "function" ? entrypoint.prototype : entrypoint;
  while (holder && !Object.hasOwn(holder, "connect")) holder = Object.getPrototypeOf(holder);
  const { value, get } = (holder && Object.getOwnPropertyDescriptor(holder, "connect")) ?? {};
  // A bundler makes getters of a module's exports.
  return typeof value === "function" || (get !== undefined && typeof entrypoint !== "function");
}

/** The callee's end of a tunnel. */
export function socketFor(
  address: string,
  source: Source,
  destination: Destination,
  exchange: HttpExchange,
): SocketControl {
  const traits = { info: { localAddress: address }, allowHalfOpen: true, secureTransport: "off" } as const;
  const control = new SocketControl(traits, source, destination);
  exchange.onAbort((reason) => control.fail(reason));
  exchange.onEnd(() => exchange.error || control.peerClosed());
  return control;
}

/** As in a Worker, the tunnel ends when the handler returns. This resolves once all that it wrote is on its way. */
export function runConnectHandler(hosted: Hosted, control: SocketControl, exchange: HttpExchange): Promise<void> {
  control.open();
  return runHandler(hosted, exchange, "connect", control.socket, () => control.close());
}

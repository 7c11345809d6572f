import { ignore } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import { ConnectClientRequestContext, type HttpResponse } from "../../generated/http.js";
import type { Destination } from "../../jsrpc/session/caller-session.js";
import type { Socket, SocketAddress, SocketOptions } from "../../jsrpc/stubs/socket-types.js";
import { dispose } from "../../platform/dispose.js";
import { currentEnv } from "../../platform/env.js";
import { withoutSecrets } from "../../platform/urls.js";
import { HttpExchange } from "../http/exchange.js";
import { callHttpService } from "../http/http-service.js";
import { DISCARD } from "../http/http-structs.js";
import { serveByteStream } from "../streams/byte-stream.js";
import type { Destination as Outflow } from "../streams/endpoints.js";
import { SocketControl, type SocketTraits } from "./socket.js";
import { Inflow, isTunnelAddress, outflow } from "./tunnel.js";

/**
 * A binding's `connect()`. It goes by HttpService even where there is plain HTTP: on a socket of its own, a peer that
 * died would look like one that had ended its half.
 */
export function connectVia(destination: Destination, address: SocketAddress, options?: SocketOptions | null): Socket {
  const traits = traitsAskedFor(address, options);
  const host = traits.info.remoteAddress;
  const { settings, scope } = destination.link;
  const exchange = new HttpExchange(settings, scope.activity, currentEnv());
  const inflow = new Inflow(exchange);
  let started = false;
  const answer = (response: HttpResponse | undefined): void => {
    if (started || exchange.ended || !response) throw new RpcError("failed", "No such response is expected.");
    const status = response.statusCode;
    started = status >= 200 && status < 300;
    if (started) control.open();
    else exchange.lose(new Error(`The service refused a tunnel to ${host} with status ${status}.`));
  };
  const answers: ConnectClientRequestContext.Server = {
    startConnect: ({ response }) => answer(response),
    startError({ response }) {
      answer(response && { ...response, statusCode: response.statusCode < 300 ? 500 : response.statusCode });
      return { body: serveByteStream(DISCARD) };
    },
  };

  let up: Outflow;
  try {
    const pending = callHttpService(destination, exchange, undefined, (http) => {
      const lent = { down: serveByteStream(inflow), context: ConnectClientRequestContext.serve(answers) };
      const call = http.connect({ host, headers: [], settings: {}, ...lent });
      for (const client of Object.values(lent)) client[dispose]();
      return call;
    });
    const sink = pending.pipeline.up.dup();
    const flow = outflow(sink, exchange);
    // workerd answers `end` only once its handler has read, which some never do. Without writes there is nothing to lose.
    const close = () => (sink.$flow ? flow.close() : Promise.race([flow.close(), control.socket.opened.then(ignore)]));
    up = { ...flow, close };
  } catch (thrown) {
    // As with a call, a dial that fails at once is no throw.
    exchange.lose(thrown);
    const refuse = (): Promise<never> => Promise.reject(thrown);
    up = { write: refuse, close: refuse, abort: refuse };
  }
  const control = new SocketControl(traits, inflow.source, up, () => exchange.end(undefined));
  exchange.onAbort((reason) => control.fail(reason));
  exchange.onEnd(() => {
    if (started && !exchange.error) control.peerClosed();
    else control.fail(new Error("The tunnel ended before it was open."));
  });
  return control.socket;
}

/** Checks the arguments of `connect()`. */
export function traitsAskedFor(address: SocketAddress, options?: SocketOptions | null): SocketTraits {
  const { allowHalfOpen = false, secureTransport = "off" } = options ?? {};
  if (secureTransport !== "off" && secureTransport !== "starttls") {
    throw new TypeError("A binding's connect() has no TLS of its own. Secure the binding's connection instead.");
  }
  const { hostname, port } = Object(address) as { hostname?: unknown; port?: unknown };
  const host = typeof hostname === "string" && /^[^[]*:/.test(hostname) ? `[${hostname}]` : hostname;
  const remoteAddress = typeof address === "string" ? address : `${host ?? ""}:${port}`;
  if (!isTunnelAddress(remoteAddress)) {
    const shown = JSON.stringify(withoutSecrets(remoteAddress));
    throw new TypeError(`connect() takes "host:port" or { hostname, port }, not ${shown}.`);
  }
  return { info: { remoteAddress }, allowHalfOpen: Boolean(allowHalfOpen), secureTransport };
}

import { request } from "node:http";
import { isIPv6, type Socket } from "node:net";
import { unescape as decode } from "node:querystring";
import { ignore } from "../../capnp/capability/capability.js";
import { lasting } from "../../capnp/capability/error.js";
import { nextTurn } from "../../platform/timers.js";
import { addressOf, DialError, explain, MAX_HEAD_BYTES, openSocket, type Target } from "../net/dial.js";
import type { Opening } from "../net/opening.js";

/**
 * A socket to `target` by a proxy's CONNECT. Node's agents ask for a tunnel only under TLS, and only from Node 22 on.
 * Any other request they rewrite, which RPC and upgrades do not survive.
 */
export async function throughProxy(proxy: URL, target: Target, opening: Opening): Promise<Socket> {
  const { host, port } = target.address as { host?: string; port: number };
  const path = `${host && isIPv6(host) ? `[${host}]` : (host ?? "127.0.0.1")}:${port}`;
  const name = `the proxy ${proxy.host}`;
  const headers: Record<string, string> = { host: path, connection: "keep-alive" };
  if (proxy.username || proxy.password) {
    const credentials = Buffer.from(`${decode(proxy.username)}:${decode(proxy.password)}`);
    headers["proxy-authorization"] = `Basic ${credentials.toString("base64")}`;
  }
  const secure = proxy.protocol === "https:";
  const tls = secure ? {} : undefined;
  const socket = openSocket({ name, address: addressOf(proxy, secure), tls, handshakeTimeoutMs: Infinity });
  opening.onAbort(() => socket.destroy());
  const answered = new Promise<number>((resolve, reject) => {
    request({ createConnection: () => socket, method: "CONNECT", path, headers, maxHeaderSize: MAX_HEAD_BYTES })
      .on("error", (cause) => reject(explainProxy(name, cause)))
      .on("connect", ({ statusCode = 0 }, _, head) => {
        socket.on("error", ignore).unshift(head);
        resolve(statusCode);
      })
      .end();
  });
  const status = await opening.within(answered, name);
  if (status >= 200 && status < 300) return target.tls ? secured(socket, target) : socket;
  socket.destroy();
  throw refusal(`${target.name} is out of reach: ${name} answered CONNECT with status ${status}.`, status);
}

/**
 * From Node 22 on, a request refuses a connected socket that has input waiting, which the server's half of the handshake
 * may be. So the tunnel passes for still connecting until the request has it, and TLS starts only then.
 */
function secured(tunnel: Socket, target: Target): Socket {
  Object.assign(tunnel, { connecting: true });
  nextTurn(() => tunnel.destroyed || Object.assign(tunnel, { connecting: false }).emit("connect"));
  return openSocket({ ...target, tls: { ...target.tls, socket: tunnel } });
}

/** The `tls` option is for the server, so the usual advice would not help. */
function explainProxy(name: string, cause: Error): Error {
  const error = explain(name, cause);
  error.message = error.message.replace("tls.ca", "NODE_EXTRA_CA_CERTS").replace(/\. [^.]*\btls\b.*/, ".");
  return error;
}

function refusal(text: string, status: number): Error {
  const isPassing = status === 408 || status === 429 || status >= 500;
  let advice = isPassing ? "Try again." : "If it is not meant for this host, list the host in NO_PROXY.";
  if (status === 407) advice = "Check the user and password in the proxy's URL.";
  const error = Object.assign(new DialError(`${text} ${advice}`), { status });
  return isPassing ? error : lasting(error);
}

import type { Serializer } from "../../clone/serializer.js";
import { mismatched, type OutgoingExternal } from "../../jsrpc/jsvalue/external-type.js";
import type { IncomingValue } from "../../jsrpc/jsvalue/incoming.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import type { Socket } from "../../jsrpc/stubs/socket-types.js";
import type { Destination } from "../streams/endpoints.js";
import { readReadable, readWritable, writeReadable, writeWritable } from "../streams/stream-values.js";
import { SocketControl, TunnelSocket } from "./socket.js";

const SECURE_TRANSPORTS = ["off", "starttls", "on"] as const;
/** A socket's streams have no tags of their own. */
const UNTAGGED = { beginHostObject() {} } as unknown as Serializer;

/** Gives its three externals, in order. With `owned`, nobody else will end it if the value cannot be sent. */
export function writeSocket(socket: TunnelSocket, out: Serializer, owned: boolean): OutgoingExternal[] {
  const streams = [writeReadable(socket.readable, UNTAGGED, owned), writeWritable(socket.writable, UNTAGGED, owned)];
  const { info, secureTransport, ...flags } = TunnelSocket.traitsOf(socket);
  const fields = { ...info, ...flags, secureTransport: SECURE_TRANSPORTS.indexOf(secureTransport) };
  out.beginHostObject(HostTag.socket);
  return [{ send: () => ({ which: "socket", socket: fields }) }, ...streams];
}

export function readSocket(value: IncomingValue): Socket {
  const external = value.take();
  if (external.which !== "socket") throw mismatched("a Socket", external);
  const { remoteAddress, localAddress, secureTransport, allowHalfOpen, isDefaultFetchPort } = external.socket;
  const info = { ...(remoteAddress && { remoteAddress }), ...(localAddress && { localAddress }) };
  const traits = {
    info,
    allowHalfOpen,
    isDefaultFetchPort,
    secureTransport: SECURE_TRANSPORTS[secureTransport] ?? "on",
  };
  const source = readReadable(value).getReader();
  const writer = readWritable(value).getWriter();
  const control = new SocketControl(traits, source, writer as Destination);
  // The session may be cut while the application neither reads nor writes.
  writer.closed.catch((reason) => control.failWriting(reason));
  control.open();
  return control.socket;
}

import type { Serializer } from "../../clone/serializer.js";
import type { Destination } from "../externals/endpoints.js";
import { SocketControl, TunnelSocket } from "../externals/socket.js";
import type { Socket } from "../externals/socket-types.js";
import { mismatched, type OutgoingExternal, type Receiving } from "./external-type.js";
import { HostTag } from "./host-types/tags.js";
import { readReadable, readWritable, writeReadable, writeWritable } from "./streams.js";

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

export function readSocket(value: Receiving): Socket {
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

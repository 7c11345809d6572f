import {
  type CapDescriptor,
  type MessageTarget,
  PromisedAnswer,
  type Payload as WirePayload,
} from "../../generated/rpc.js";
import { overLimit } from "../../options/wire-limits.js";
import { BrokenCapability, type Capability, innermost, NULL_CAPABILITY } from "../capability/capability.js";
import { RpcError } from "../capability/error.js";
import { EMPTY_PAYLOAD, Payload } from "../capability/payload.js";
import { blank, overloaded, protocolError } from "./exception.js";
import type { ExportId, ImportId } from "./ids.js";
import type { Peer } from "./peer.js";
import { addressOn, RemotePromise } from "./remote.js";

/** Room for what a frame holds besides its content, so that the peer's limit fails a call and not the connection. */
const ENVELOPE_BYTES = 256;
const DESCRIPTOR_BYTES = 64;

/** As in C++, naming an export that does not exist costs the calls on it, and not the connection. */
const UNKNOWN_EXPORT = new BrokenCapability(
  new RpcError("failed", "The peer named a capability of this end that it does not hold."),
);

/** Names `capability` to the peer. If that exports it, the id is added to `sent`. */
export function writeDescriptor(peer: Peer, capability: Capability, sent: ExportId[]): CapDescriptor.Init {
  const current = innermost(capability);
  if (current === NULL_CAPABILITY) return { which: "none" };
  const address = addressOn(peer, current);
  if (!address) return peer.exports.add(current, sent);
  address.used = true;
  return address.descriptor();
}

/**
 * In params, a promise of the peer's is passed on as one of ours. The peer may have resolved it to the results of an
 * `onlyPromisePipeline` call, which never come. Sent its own promise back, it would follow it there and fail the call.
 */
export function writeParamDescriptor(peer: Peer, capability: Capability, sent: ExportId[]): CapDescriptor.Init {
  const current = innermost(capability);
  const isImportedPromise = current instanceof RemotePromise && current.address.isImport;
  return isImportedPromise ? peer.exports.add(current, sent) : writeDescriptor(peer, current, sent);
}

/**
 * A reference, which the caller owns, to exactly what `writeDescriptor` names. Once the peer has been told that
 * a promise leads back to it, calls must go there even if we learn of a shorter way: its Disembargo does.
 */
export function pin(peer: Peer, capability: Capability): Capability {
  const current = innermost(capability);
  return (addressOn(peer, current) ?? current).dup();
}

/** The caller owns the result. */
export function readDescriptor(peer: Peer, descriptor: CapDescriptor): Capability {
  switch (descriptor.which) {
    case "none":
      return NULL_CAPABILITY;
    case "senderHosted":
      return peer.imports.receive(descriptor.senderHosted as ImportId, false);
    case "senderPromise":
      return peer.imports.receive(descriptor.senderPromise as ImportId, true);
    case "receiverHosted":
      return peer.exports.find(descriptor.receiverHosted as ExportId)?.dup() ?? UNKNOWN_EXPORT;
    case "receiverAnswer":
      return peer.answers.pipelined(descriptor.receiverAnswer ?? blank(PromisedAnswer));
    case "thirdPartyHosted":
      return peer.imports.receive((descriptor.thirdPartyHosted?.vineId ?? 0) as ImportId, false);
    default:
      throw protocolError("a capability is of an unknown kind");
  }
}

/** Whether `capability`, which was read from this descriptor, is one of ours. */
export function isLoopback({ which }: CapDescriptor, capability: Capability): boolean {
  return (which === "receiverHosted" && capability !== UNKNOWN_EXPORT) || which === "receiverAnswer";
}

/** The caller owns the result. */
export function readTarget(peer: Peer, target: MessageTarget | undefined): Capability {
  // The defaults of a target name export 0.
  if (!target) return peer.exports.find(0 as ExportId)?.dup() ?? UNKNOWN_EXPORT;
  if (target.which === "importedCap") return peer.exports.get(target.importedCap as ExportId).dup();
  if (target.which === "promisedAnswer") return peer.answers.pipelined(target.promisedAnswer ?? blank(PromisedAnswer));
  throw protocolError("a target is of an unknown kind");
}

/** Throws if the payload cannot be sent; the caller then releases `sent`. */
export function writePayload(
  peer: Peer,
  payload: Payload,
  sent: ExportId[],
  describe = writeDescriptor,
): WirePayload.Init {
  const { maxFrameBytes, maxUnsentBytes } = peer.limits;
  const { content, caps } = payload;
  const byteLength = payload.byteLength + ENVELOPE_BYTES + caps.length * DESCRIPTOR_BYTES;
  if (byteLength > maxFrameBytes) {
    throw new RpcError("failed", overLimit(`A message of ${byteLength} bytes`, "maxFrameBytes", maxFrameBytes));
  }
  if (peer.outbox.unsentBytes > maxUnsentBytes) {
    throw overloaded("What waits for the peer to read it", "maxUnsentBytes", maxUnsentBytes);
  }
  if (caps.length === 0) return { content, capTable: undefined };
  const capTable = new Array<CapDescriptor.Init>(caps.length);
  for (let index = 0; index < caps.length; index++) capTable[index] = describe(peer, caps[index], sent);
  return { content, capTable };
}

/** The caller owns the result. */
export function readPayload(peer: Peer, payload: WirePayload | undefined): Payload {
  if (!payload) return EMPTY_PAYLOAD;
  const { content, capTable } = payload;
  const caps = new Array<Capability>(capTable.length);
  try {
    for (let index = 0; index < caps.length; index++) caps[index] = readDescriptor(peer, capTable[index]);
  } catch (thrown) {
    for (const capability of caps) capability?.release();
    throw thrown;
  }
  return new Payload(content, caps);
}

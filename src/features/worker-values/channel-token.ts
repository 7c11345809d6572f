import type { Serializer } from "../../clone/serializer.js";
import { DelayedChannelToken } from "../../generated/flows.js";
import type { External } from "../../generated/js-rpc.js";
import { mismatched, type OutgoingExternal } from "../../jsrpc/jsvalue/external-type.js";
import type { IncomingValue } from "../../jsrpc/jsvalue/incoming.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { dispose } from "../../platform/dispose.js";
import { HOST_TYPE_NAMES } from "./names.js";

/** The key of the OpaqueHandle that something travels as. */
export const HANDLE = Symbol("handle");

export function handleOf(value: object): OpaqueHandle | undefined {
  return (value as { [HANDLE]?: OpaqueHandle })[HANDLE];
}

/**
 * A service stub, wrapped binding or Durable Object class from a Worker. It is a token that only the workerd which made it can
 * open, so all that it is good for here is to be sent back.
 */
export class OpaqueHandle {
  readonly type: string | undefined;
  readonly #tag: number;
  /** For a wrapped binding, the module that wraps it. */
  readonly #module: string | undefined;
  /** The token; or, until we have it, the capability that gives it, which this owns. */
  #token: Uint8Array | DelayedChannelToken | Error;

  constructor(tag: number, token: Uint8Array | DelayedChannelToken, module?: string) {
    this.#module = module;
    this.type = HOST_TYPE_NAMES[tag];
    this.#tag = tag;
    this.#token = token;
    if (token instanceof Uint8Array) return;
    token.getToken().onReturn((cause, results) => {
      this.#token = results?.token.slice() ?? new Error(`The token of this ${this.type} never arrived.`, { cause });
      token[dispose]();
    });
  }

  get [HANDLE](): this {
    return this;
  }

  get [Symbol.toStringTag](): string {
    return "OpaqueHandle";
  }

  static write(handle: OpaqueHandle, out: Serializer): OutgoingExternal {
    const token = handle.#token;
    if (token instanceof Error) throw token;
    out.beginHostObject(handle.#tag);
    if (handle.#module !== undefined) out.writeHostString(handle.#module);
    const isService = handle.#tag !== HostTag.actorClass;
    return {
      send(): External.Init {
        if (token instanceof Uint8Array)
          return isService ? { subrequestChannelToken: token } : { actorClassChannelToken: token };
        return isService
          ? { delayedSubrequestChannelToken: token.dup() }
          : { delayedActorClassChannelToken: token.dup() };
      },
    };
  }
}

export function readOpaqueHandle(value: IncomingValue, tag: number): OpaqueHandle {
  const module = tag === HostTag.wrappedBinding ? value.input.readHostString() : undefined;
  const external = value.take();
  let token: Uint8Array | DelayedChannelToken | undefined;
  if (tag !== HostTag.actorClass) {
    if (external.which === "subrequestChannelToken") token = external.subrequestChannelToken.slice();
    if (external.which === "delayedSubrequestChannelToken")
      token = external.delayedSubrequestChannelToken?.dup().$as(DelayedChannelToken);
  } else {
    if (external.which === "actorClassChannelToken") token = external.actorClassChannelToken.slice();
    if (external.which === "delayedActorClassChannelToken")
      token = external.delayedActorClassChannelToken?.dup().$as(DelayedChannelToken);
  }
  if (!token) throw mismatched(`a ${HOST_TYPE_NAMES[tag]}`, external);
  return new OpaqueHandle(tag, token, module);
}

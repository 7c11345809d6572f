import { Client } from "../../capnp/capability/client.js";
import type { Serializer } from "../../clone/serializer.js";
import type { External, JsValue } from "../../generated/js-rpc.js";
import { overLimit } from "../../options/wire-limits.js";
import { dispose } from "../../platform/dispose.js";
import type { Context } from "../externals/context.js";
import { isReadable, isWritable } from "../externals/endpoints.js";
import type { Exchange } from "../externals/exchange.js";
import { TunnelSocket } from "../externals/socket.js";
import { PortWebSocket } from "../externals/web-socket.js";
import { writeSignal } from "./abort-signal.js";
import { handleOf, OpaqueHandle } from "./channel-token.js";
import { type ExternalWriter, encodeValue } from "./codec.js";
import { instancesIn } from "./contents.js";
import type { JsValueSettings, OutgoingExternal } from "./external-type.js";
import { fillBlobs, type UnreadBlob } from "./host-types/blob.js";
import { HostTag } from "./host-types/tags.js";
import { writeSocket } from "./socket.js";
import { abandonStream, writeReadable, writeWritable } from "./streams.js";

/** How this layer learns of stubs. */
export interface StubWriter {
  /** Whether the value is a result, which the sender gives away whether or not it can be sent. */
  readonly handsOver: boolean;
  readonly types: JsValueSettings["types"];
  /** Undefined unless `value` travels as a stub. */
  external(value: object): OutgoingExternal | undefined;
  /** Undefined unless `value` is an async iterable, which travels as a stub too. It is asked last. */
  iterable(value: object): OutgoingExternal | undefined;
}

const NONE: readonly OutgoingExternal[] = [];

/**
 * A value on its way out. Serializing runs the application's getters and may fail, so it only notes the externals;
 * `send` then takes them all, and runs nothing that could make another call in between.
 */
export class OutgoingValue implements ExternalWriter {
  readonly bytes: Uint8Array;
  /** Set if `bytes` lack those of some Blobs until it resolves. */
  readonly ready: Promise<void> | undefined;
  #unreadBlobs: UnreadBlob[] | undefined = undefined;
  #externals: OutgoingExternal[] | undefined = undefined;
  /** What the externals stand for. */
  #noted: object[] | undefined = undefined;

  constructor(
    value: unknown,
    private readonly settings: JsValueSettings,
    private readonly stubs: StubWriter,
    readonly isEnvelope = false,
  ) {
    try {
      this.bytes = encodeValue(value, settings, this);
    } catch (thrown) {
      this.abandon();
      // Serializing stops at the first fault, but what lies beyond that was given away too.
      abandonValue(value, stubs, new Set(this.#noted));
      throw thrown;
    }
    this.ready = this.#unreadBlobs && fillBlobs(this.bytes, this.#unreadBlobs);
  }

  get externals(): readonly OutgoingExternal[] {
    return this.#externals ?? NONE;
  }

  write(value: object, out: Serializer): boolean {
    let external = this.stubs.external(value);
    if (external) out.beginHostObject(HostTag.stub);
    else if (typeof value === "function") return false;
    else if (isReadable(value)) external = writeReadable(value, out, this.stubs.handsOver);
    else if (isWritable(value)) external = writeWritable(value, out, this.stubs.handsOver);
    else if (value instanceof AbortSignal) external = writeSignal(value, out);
    else if (handleOf(value)) external = OpaqueHandle.write(handleOf(value) as OpaqueHandle, out);
    else if (value instanceof TunnelSocket) {
      for (const part of writeSocket(value, out, this.stubs.handsOver)) this.#note(value, part);
    } else {
      external = this.stubs.iterable(value);
      if (!external) return false;
      out.beginHostObject(HostTag.stub);
    }
    if (external) this.#note(value, external);
    return true;
  }

  #note(value: object, external: OutgoingExternal): void {
    this.#noted ??= [];
    this.#noted.push(value);
    this.#externals ??= [];
    const { maxExternals } = this.settings.limits;
    if (this.#externals.push(external) > maxExternals) throw tooManyExternals(maxExternals);
  }

  readLater(blob: UnreadBlob): void {
    this.#unreadBlobs ??= [];
    this.#unreadBlobs.push(blob);
  }

  /** Clients in the result are handed over. */
  send(exchange: Exchange, context: Context): JsValue.Init {
    if (!this.#externals) return { v8Serialized: this.bytes, externals: undefined };
    const externals: External.Init[] = [];
    try {
      for (const external of this.#externals) externals.push(external.send(externals.length, exchange, context));
    } catch (thrown) {
      for (const [index, external] of this.#externals.entries()) {
        if (index < externals.length) external.undelivered?.(thrown as Error);
        else external.abandon?.();
      }
      releaseClients(externals);
      throw thrown;
    }
    return { v8Serialized: this.bytes, externals };
  }

  abandon(): void {
    for (const external of this.externals) external.abandon?.();
  }
}

/** Lets go of what was given away in a value that will never be sent, but for the parts in `except`. */
export function abandonValue(value: unknown, stubs: StubWriter, except?: ReadonlySet<object>): void {
  try {
    for (const instance of instancesIn(value, stubs.types))
      if (!except?.has(instance)) abandonInstance(instance, stubs);
  } catch {
    // A proxy refused to be looked at. The call is already failing, with the first fault.
  }
}

function abandonInstance(instance: object, stubs: StubWriter): void {
  try {
    const isStream = typeof instance === "object" && (isReadable(instance) || isWritable(instance));
    const external = stubs.external(instance) ?? (isStream ? undefined : stubs.iterable(instance));
    if (external) external.abandon?.();
    else if (isStream && stubs.handsOver) abandonStream(instance);
    else if (instance instanceof TunnelSocket && stubs.handsOver) abandonStream(instance.writable);
    else if (instance instanceof PortWebSocket && stubs.handsOver) PortWebSocket.takePort(instance).abort();
  } catch {
    // It could not have been sent, so it was never given away.
  }
}

export function tooManyExternals(limit: number): RangeError {
  return new RangeError(overLimit("The count of stubs, streams and signals in a value", "maxExternals", limit));
}

/** Releases the clients in what `send` gave. */
export function releaseClients(externals: readonly External.Init[] | undefined): void {
  const release = (part: unknown): void => {
    if (part instanceof Client) part[dispose]();
    else if (typeof part === "object" && part && !ArrayBuffer.isView(part)) Object.values(part).forEach(release);
  };
  release(externals);
}

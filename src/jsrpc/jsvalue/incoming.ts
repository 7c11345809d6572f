import type { Deserializer } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import type { External, JsRpcTarget } from "../../generated/js-rpc.js";
import type { Context } from "../externals/context.js";
import type { Exchange } from "../externals/exchange.js";
import { readSignal } from "./abort-signal.js";
import { type OpaqueHandle, readOpaqueHandle } from "./channel-token.js";
import { decodeValue, type ExternalReader } from "./codec.js";
import { type JsValueSettings, mismatched, type Receiving } from "./external-type.js";
import { HostTag } from "./host-types/tags.js";
import { tooManyExternals } from "./outgoing.js";
import { readSocket } from "./socket.js";
import { readReadable, readWritable } from "./streams.js";

/** How this layer learns of stubs. It disposes of those it has made if the value fails. */
export interface StubReader {
  /** The call that the value came by, for warnings. */
  origin(): string;
  /** `target` is borrowed. */
  stub(target: JsRpcTarget | undefined): object;
  service(handle: OpaqueHandle): object;
}

/** A value on its way in. */
export class IncomingValue implements ExternalReader, Receiving {
  index = -1;
  declare input: Deserializer;
  #undo: ((reason: unknown) => void)[] | undefined = undefined;

  constructor(
    private readonly externals: readonly External[],
    readonly exchange: Exchange,
    readonly context: Context<JsValueSettings>,
    private readonly stubs: StubReader,
  ) {}

  /** Builds the value at once. Its streams and signals connect to their flows whenever those arrive. */
  decode(bytes: Uint8Array): unknown {
    const { externals } = this;
    const { settings } = this.context;
    try {
      if (externals.length > settings.limits.maxExternals) throw tooManyExternals(settings.limits.maxExternals);
      const value = decodeValue(bytes, settings, this);
      if (this.index + 1 < externals.length) throw malformed("the value does not use all of its externals");
      return value;
    } catch (thrown) {
      this.discard(thrown);
      throw thrown;
    }
  }

  get origin(): string {
    return this.stubs.origin();
  }

  read(tag: number, input: Deserializer): object | undefined {
    this.input = input;
    if (tag === HostTag.stub) return this.#readStub();
    if (tag === HostTag.readableStream) return readReadable(this);
    if (tag === HostTag.writableStream) return readWritable(this);
    if (tag === HostTag.socket) return readSocket(this);
    if (tag === HostTag.abortSignal) return readSignal(this);
    if (tag === HostTag.serviceStub) return this.stubs.service(readOpaqueHandle(this, tag));
    if (tag === HostTag.wrappedBinding || tag === HostTag.actorClass) return readOpaqueHandle(this, tag);
    return undefined;
  }

  take(): External {
    if (++this.index >= this.externals.length) throw malformed("the value needs more externals than it has");
    return this.externals[this.index];
  }

  onFailure(undo: (reason: unknown) => void): void {
    this.#undo ??= [];
    this.#undo.push(undo);
  }

  /** For a value that the application will never see: cancels its streams, whose senders are waiting to write. */
  discard(reason: unknown): void {
    while (this.index + 1 < this.externals.length) {
      if (this.externals[this.index + 1].which !== "readableStream") this.index++;
      else this.#discardReadable();
    }
    for (const undo of this.#undo?.splice(0) ?? []) undo(reason);
  }

  #discardReadable(): void {
    try {
      readReadable(this);
    } catch {
      // The call is already failing, with the first fault.
    }
  }

  #readStub(): object {
    const external = this.take();
    if (external.which !== "rpcTarget") throw mismatched("a stub", external);
    return this.stubs.stub(external.rpcTarget.cap);
  }
}

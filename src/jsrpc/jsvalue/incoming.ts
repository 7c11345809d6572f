import type { Deserializer, HostReader } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import type { External, JsRpcTarget } from "../../generated/js-rpc.js";
import type { Context } from "../context.js";
import { decodeValue } from "./codec.js";
import type { Exchange } from "./exchange.js";
import { mismatched } from "./external-type.js";
import { attempt } from "./instances.js";
import { tooManyExternals } from "./outgoing.js";
import { HostTag } from "./tags.js";

/** Keeps the stubs of one value that has arrived. It disposes of them if the value fails. */
export interface StubReader {
  readonly role: "an argument of" | "the result of";
  /** The call that the value came by, for warnings. */
  origin(): string;
  /** `target` is borrowed. */
  stub(target: JsRpcTarget | undefined): object;
  /** Has `part` disposed of together with the stubs. */
  own(part: { dispose(): void }): void;
}

/** A value on its way in. */
export class IncomingValue implements HostReader {
  /** The index of the external last taken. */
  index = -1;
  /** The memory that the value takes beyond the contents of its strings and buffers, where that is counted. */
  weight = 0;
  declare input: Deserializer;
  #undo: ((reason: unknown) => void)[] | undefined = undefined;

  constructor(
    private readonly externals: readonly External[],
    readonly exchange: Exchange,
    readonly context: Context,
    readonly stubs: StubReader,
  ) {}

  /** Builds the value at once. What flows connects to it whenever that arrives. */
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
    return tag === HostTag.stub ? this.#readStub() : this.context.settings.steps.readExternal(tag, this);
  }

  /** What `take` would give. */
  peek(): External | undefined {
    return this.externals[this.index + 1];
  }

  /** The next external. Its clients are borrowed. */
  take(): External {
    if (++this.index >= this.externals.length) throw malformed("the value needs more externals than it has");
    return this.externals[this.index];
  }

  /** Registers what to undo if the value turns out to be unusable. */
  onFailure(undo: (reason: unknown) => void): void {
    this.#undo ??= [];
    this.#undo.push(undo);
  }

  /** For a value that the application will never see. The senders of its externals may be waiting for this end. */
  discard(reason: unknown): void {
    while (this.index + 1 < this.externals.length) {
      const external = this.take();
      attempt(() => this.context.settings.steps.discardExternal(external, this));
    }
    for (const undo of this.#undo?.splice(0) ?? []) undo(reason);
  }

  #readStub(): object {
    const external = this.take();
    if (external.which !== "rpcTarget") throw mismatched("a stub", external);
    return this.stubs.stub(external.rpcTarget.cap);
  }
}

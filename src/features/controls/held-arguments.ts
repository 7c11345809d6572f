import { Context, NO_SESSION } from "../../jsrpc/context.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import type { OutgoingExternal } from "../../jsrpc/jsvalue/external-type.js";
import type { Surrogate } from "../../jsrpc/jsvalue/outgoing.js";
import { abandonValue } from "../../jsrpc/jsvalue/outgoing.js";
import { Snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import { both } from "../../jsrpc/stubs/lane.js";
import { OutgoingStubs, ownershipOfArguments } from "../../jsrpc/stubs/ownership.js";
import { bindingOf, stubProxy } from "../../jsrpc/stubs/proxies.js";
import { referenceOf } from "../../jsrpc/stubs/reference.js";
import { StubReference, stubOf } from "../../jsrpc/stubs/stub.js";
import { isTarget } from "../../jsrpc/stubs/target.js";
import { serveTarget } from "../../jsrpc/stubs/target-server.js";

/**
 * The arguments of a call that interceptors may send late, twice or never. It has one stub of each target among them,
 * which every attempt shares, so that a disposer runs once and after the last.
 */
export class HeldArguments {
  /** The calls that were waiting on the stubs among them when this one was made. */
  earlier: Promise<unknown> | undefined;
  /** By what they stand for in the arguments. Owned. */
  readonly #stubs = new Map<object, StubReference>();
  readonly #surrogates = new Map<object, Surrogate>();

  constructor(private readonly context: Context) {}

  /** The caller may change its arguments, or dispose of them, as soon as the call is made. */
  copy(args: unknown[]): unknown[] {
    const { dupParamStubs, steps } = this.context.settings;
    const originals: StubReference[] = [];
    const snapshot = new Snapshot((part) => {
      let standIn = part;
      for (const inner of instancesIn(part, steps.types)) {
        const stub = stubOf(inner);
        this.earlier = both(this.earlier, (stub ?? bindingOf(inner))?.lane?.tail);
        // A runtime's own stub is left to its owner.
        if (!stub || !referenceOf(inner) || (inner !== part && this.#stubs.has(inner))) continue;
        const copy = stub.copy();
        // An instance with a stub in it is not copied, so the stub stays, and is replaced only as it is sent.
        if (inner === part) standIn = stubProxy(copy);
        this.#stubs.set(inner === part ? (standIn as object) : inner, copy);
        originals.push(stub);
      }
      return standIn;
    }, steps);
    try {
      return snapshot.ofWhole(args.map(steps.sendable)) as unknown[];
    } finally {
      if (!dupParamStubs) for (const stub of originals) stub.dispose("handed over");
    }
  }

  /** For one attempt. */
  writer(context: Context): OutgoingStubs {
    return new AttemptStubs(this, context);
  }

  /** Borrowed. Undefined for what is no stub or target of these arguments, or has a `dup()` to call each time. */
  stubFor(value: object): StubReference | undefined {
    const known = this.#surrogates.has(value) ? undefined : this.#stubs.get(value);
    if (known || !isTarget(value)) return known;
    const duplicates = this.context.settings.dupParamStubs && typeof Reflect.get(value, "dup") === "function";
    return duplicates ? undefined : this.#serve(value, value);
  }

  /** Borrowed. */
  stubForSurrogate(value: object, create: () => Surrogate): StubReference {
    if (this.#surrogates.get(value)?.isReusable()) return this.#stubs.get(value) as StubReference;
    this.#stubs.get(value)?.dispose();
    const surrogate = create();
    this.#surrogates.set(value, surrogate);
    return this.#serve(value, surrogate.target);
  }

  /** `unsent` are the arguments, if no attempt had them. Whatever of them is in `answer` becomes the caller's. */
  release(unsent: unknown[] | undefined, answer: unknown): void {
    if (!unsent && this.#stubs.size === 0) return;
    const kept = new Set(instancesIn(answer, this.context.settings.steps.types));
    abandonValue(unsent, this.writer(this.context), kept);
    for (const [value, stub] of this.#stubs) {
      if (kept.has(value) && referenceOf(value) === stub) stub.watched();
      else stub.dispose();
    }
  }

  #serve(value: object, target: object): StubReference {
    // Like a `new RpcStub`, it belongs to no session, so that each attempt's can adopt it.
    const context = new Context(this.context.settings, NO_SESSION, this.context.env);
    const stub = new StubReference(serveTarget(target, context), context, "");
    this.#stubs.set(value, stub);
    return stub;
  }
}

class AttemptStubs extends OutgoingStubs {
  constructor(
    private readonly held: HeldArguments,
    context: Context,
  ) {
    super(ownershipOfArguments(context), context);
  }

  override external(value: object): OutgoingExternal | undefined {
    const stub = this.held.stubFor(value);
    return stub ? this.stub(value, stub, false) : super.external(value);
  }

  override surrogate(value: object, create: () => Surrogate): OutgoingExternal {
    return this.stub(value, this.held.stubForSurrogate(value, create), false);
  }

  /** The call has waited for these lanes before its first attempt, and may hold one of them itself. */
  protected override follow(): void {}
}

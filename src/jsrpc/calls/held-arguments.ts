import { Context } from "../externals/context.js";
import { instancesIn } from "../jsvalue/contents.js";
import type { OutgoingExternal } from "../jsvalue/external-type.js";
import { abandonValue } from "../jsvalue/outgoing.js";
import { Snapshot } from "../jsvalue/snapshot.js";
import { both } from "../stubs/lane.js";
import { isTarget } from "../stubs/lookup.js";
import { OutgoingStubs } from "../stubs/ownership.js";
import { bindingOf, stubProxy } from "../stubs/proxies.js";
import { referenceOf } from "../stubs/reference.js";
import { asSendable, IteratorTarget, isIterable } from "../stubs/send-iterable.js";
import { localDefaults, type StubContext } from "../stubs/settings.js";
import { StubReference, stubOf } from "../stubs/stub.js";
import type { Wiring } from "./call-promise.js";

const SPENT = "An iterator that has been read cannot be sent again. To retry the call, put a new one in call.args.";

/**
 * The arguments of a call that interceptors may send late, twice or never. It has one stub of each target among them,
 * which every attempt shares, so that a disposer runs once and after the last.
 */
export class HeldArguments {
  /** The calls that were waiting on the stubs among them when this one was made. */
  earlier: Promise<unknown> | undefined = undefined;
  /** By what they stand for in the arguments. Owned. */
  readonly #stubs = new Map<object, StubReference>();
  readonly #iterators = new Map<object, IteratorTarget>();

  constructor(
    private readonly context: StubContext,
    private readonly wiring: Wiring,
  ) {}

  /** The caller may change its arguments, or dispose of them, as soon as the call is made. */
  copy(args: unknown[]): unknown[] {
    const { types, dupParamStubs } = this.context.settings;
    const originals: StubReference[] = [];
    const snapshot = new Snapshot((part) => {
      let standIn = part;
      for (const inner of instancesIn(part, types)) {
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
    }, types);
    try {
      return snapshot.ofWhole(args.map(asSendable)) as unknown[];
    } finally {
      if (!dupParamStubs) for (const stub of originals) stub.dispose("handed over");
    }
  }

  /** For one attempt. */
  writer(context: StubContext): OutgoingStubs {
    return new AttemptStubs(this, context, this.wiring);
  }

  /** Borrowed. Undefined for what is no stub or target of these arguments, or has a `dup()` to call each time. */
  stubFor(value: object): StubReference | undefined {
    const known = this.#iterators.has(value) ? undefined : this.#stubs.get(value);
    if (known || !isTarget(value)) return known;
    const duplicates = this.context.settings.dupParamStubs && typeof Reflect.get(value, "dup") === "function";
    return duplicates ? undefined : this.#serve(value, value);
  }

  /** Borrowed. `create` makes the target that steps `iterable`. */
  stubForIterable(iterable: object, create: () => IteratorTarget): StubReference {
    const known = this.#iterators.get(iterable);
    if (known && IteratorTarget.isUntouched(known)) return this.#stubs.get(iterable) as StubReference;
    // The retry would get what is left of it, and take that for the whole.
    if (known && "next" in iterable) throw new TypeError(SPENT);
    this.#stubs.get(iterable)?.dispose();
    const target = create();
    this.#iterators.set(iterable, target);
    return this.#serve(iterable, target);
  }

  /** `unsent` are the arguments, if no attempt had them. Whatever of them is in `answer` becomes the caller's. */
  release(unsent: unknown[] | undefined, answer: unknown): void {
    if (!unsent && this.#stubs.size === 0) return;
    const kept = new Set(instancesIn(answer, this.context.settings.types));
    abandonValue(unsent, this.writer(this.context), kept);
    for (const [value, stub] of this.#stubs) {
      if (kept.has(value) && referenceOf(value) === stub) stub.watched();
      else stub.dispose();
    }
  }

  #serve(value: object, target: object): StubReference {
    // Like a `new RpcStub`, it belongs to no session, so that each attempt's can adopt it.
    const context = new Context(this.context.settings, localDefaults().scope, this.context.env);
    const stub = new StubReference(this.wiring.serveTarget(target, context), context, "", this.wiring.relayCall);
    this.#stubs.set(value, stub);
    return stub;
  }
}

class AttemptStubs extends OutgoingStubs {
  constructor(
    private readonly held: HeldArguments,
    context: StubContext,
    wiring: Wiring,
  ) {
    super(context.settings.dupParamStubs ? "duplicated" : "transferred", context, wiring);
  }

  override external(value: object): OutgoingExternal | undefined {
    const stub = this.held.stubFor(value);
    return stub ? this.stub(value, stub, false) : super.external(value);
  }

  override iterable(value: object): OutgoingExternal | undefined {
    if (!isIterable(value)) return undefined;
    return this.stub(
      value,
      this.held.stubForIterable(value, () => this.iteratorTarget(value)),
      false,
    );
  }
}

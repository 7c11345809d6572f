import { overloaded } from "../../capnp/rpc/exception.js";
import { WorkerdBootstrap } from "../../generated/worker.js";
import { canceledError, type IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import { OutgoingCall } from "../../jsrpc/calls/outgoing-call.js";
import { Context } from "../../jsrpc/context.js";
import type { Feature, Settings } from "../../jsrpc/feature.js";
import { abandonValue } from "../../jsrpc/jsvalue/outgoing.js";
import { reasonsFor } from "../../jsrpc/jsvalue/reasons.js";
import { Binding } from "../../jsrpc/service/binding.js";
import { NoLink } from "../../jsrpc/service/loopback.js";
import { weighing } from "../../jsrpc/service/weighing.js";
import { laneOf } from "../../jsrpc/stubs/lane.js";
import type { Found } from "../../jsrpc/stubs/lookup.js";
import { OutgoingStubs } from "../../jsrpc/stubs/ownership.js";
import { stubProxy } from "../../jsrpc/stubs/proxies.js";
import type { Callee, Path, PromiseReference, Reference } from "../../jsrpc/stubs/reference.js";
import { StubReference, stubOf } from "../../jsrpc/stubs/stub.js";
import { ValueServer } from "../../jsrpc/stubs/target-server.js";
import { dispose } from "../../platform/dispose.js";
import { disposeAll, type Owned, whenSettled } from "./awaited.js";
import type { Greetings } from "./greeting.js";
import { keepResult } from "./kept.js";
import { malformedMap, type Program } from "./program.js";
import { PASSED, RELAY, readMarker } from "./protocol.js";
import { Replay, withOwnLanes } from "./replay.js";
import { waitingHere } from "./waiting.js";

// A relay waits for promises on its caller's behalf, next to where they settle. It then makes the calls that the caller
// would have made, on the stubs that the caller gave it. So they pass all that any call does, and can reach no more.

/** The callee's half of promiseArguments. */
export function relaying(greetings: Greetings): Feature["extend"] {
  return (next, settings) => {
    let own: Settings | undefined;
    return {
      opened: (peer) => greetings.exchange(peer),
      sendResult(call, results, result) {
        if (greetings.has(call.context.scope.activity.peer)) keepResult(call, results);
        next.sendResult(call, results, result);
      },
      receiveCall(receiver, params, call) {
        if (params.which !== "methodName" || params.methodName !== RELAY || !("hosted" in receiver))
          return next.receiveCall(receiver, params, call);
        // Only now has the server added its own steps.
        own ??= relaySettings(settings);
        const session = receiver.context;
        const context = new Context(own, session.scope, session.env);
        session.onEnd(() => context.end(session.error));
        const open = (): object => stubFor(new Relay(context));
        next.receiveCall(new ValueServer({ [RELAY]: open }, false, context), params, call);
      },
    };
  };
}

/** A relay's own calls pass no interceptor, gate or hook, since the ones that it makes for them do. */
function relaySettings(settings: Settings): Settings {
  const { steps } = settings;
  const start = waitingHere((request) => new OutgoingCall(request));
  const tickets = new WeakMap<object, number>();
  const own: Settings = {
    ...settings,
    dupParamStubs: true,
    emptyTarget: undefined,
    steps: {
      ...steps,
      startCall(request) {
        const call = start(request);
        // The streams in a call that is never sent have nobody else to end them.
        const abandon = (): void => abandonValue(request.args, new OutgoingStubs("returned", call.context));
        whenSettled(call, () => (call as PromiseReference).attempts?.length === 0 && abandon());
        return call;
      },
      serveCall: weighing({ ...steps, serveCall: (call) => call.serve() }).serveCall as typeof steps.serveCall,
      runMethod: (call, args) =>
        call.receiver instanceof Relay ? call.receiver.run(call, args) : call.runMethod(args),
      errorToSend: (thrown) => thrown,
      holdStub: stubProxy,
      readExternal: (tag, receiving) => readMarker(tag, receiving) ?? steps.readExternal(tag, receiving),
      // The caller redeems a ticket itself.
      receiveResult(result, results, stubs) {
        tickets.set(result, results.ticket);
        stubs.attachDisposer(result, results);
      },
      sendResult: (call, results, result) =>
        steps.sendResult(call, Object.assign(results, { ticket: tickets.get(result as object) }), result),
    },
  };
  return Object.assign(own, { reasons: reasonsFor(own) });
}

function stubFor(server: ValueServer): object {
  return stubProxy(new StubReference(server.serve(), server.context, ""));
}

class Relay extends ValueServer {
  /** By the caller's numbers. */
  readonly #targets = new Map<unknown, Target>();

  constructor(context: Context) {
    super({}, false, context);
  }

  run(call: IncomingCall, args: unknown[] | undefined): unknown {
    const [method] = call.path;
    if (method === "open" && args) return this.#open(args[0], args[1], args[2] === true);
    if (method === "mapRemote" && args) return this.#map(call, args[0] as Program, args[1]);
    throw new TypeError("A relay has no such method. Update capnp-jsrpc at both ends.");
  }

  /** For a binding, `given` is the capability that its sessions start on. */
  #open(id: unknown, given: unknown, isBinding: boolean): object {
    const stub = stubOf(given);
    if (!stub || typeof id !== "number" || this.#targets.has(id))
      throw new TypeError("A relay takes a new number and a stub. Update capnp-jsrpc at both ends.");
    const target = new Target(stub.copy(), isBinding, () => this.#targets.delete(id));
    this.#targets.set(id, target);
    return stubFor(target);
  }

  #map(call: IncomingCall, program: Program, ids: unknown): Promise<unknown> {
    const { context } = this;
    if (!Array.isArray(ids) || !Array.isArray(program?.targets)) throw malformedMap();
    const { maxExternals } = context.settings.limits;
    if (ids.length > maxExternals)
      throw overloaded("The count of targets in mapRemote()", "maxExternals", maxExternals);
    const callees = Array.from(ids, (id) => this.#targets.get(id)?.callee);
    if (!callees.every((callee) => callee !== undefined)) throw malformedMap();
    const owned: Owned = [];
    const earlier = Promise.all(callees.map(({ lane }) => lane?.tail));
    const targets = withOwnLanes(callees, owned);
    const replay = new Replay(context, context.settings.steps.startCall, { ...call.options, isCancelable: true });
    call.onCancel(() => replay.stop(canceledError()));
    let outcome!: Promise<unknown>;
    const passed = new Promise<void>((resolve) => {
      outcome = earlier.then(() => replay.run(program, targets, resolve));
    });
    void passed.then(() => disposeAll(owned));
    for (const callee of callees) laneOf(callee).holdUntil(passed);
    return outcome;
  }
}

/** Passes calls on to one of the caller's stubs or bindings, in their order. */
class Target extends ValueServer {
  readonly callee: Callee & Reference;
  override readonly kept: ReadonlyMap<unknown, StubReference>;

  /** Takes over `stub`. */
  constructor(
    private readonly stub: StubReference,
    isBinding: boolean,
    private readonly onClose: () => void,
  ) {
    super({}, false, stub.context);
    const bootstrap = (): WorkerdBootstrap => {
      stub.check();
      return new WorkerdBootstrap((stub.hold.target as NonNullable<typeof stub.hold.target>).$capability);
    };
    this.callee = isBinding
      ? new Binding({ link: new NoLink(stub.settings, stub.context.scope), bootstrap }, () => {})
      : stub;
    // So its calls stay the caller's, with their metadata.
    this.kept = new Map([[this, this.callee as StubReference]]);
  }

  override find(path: Path): Found {
    if (path[0] === PASSED) return { parent: undefined, value: this.callee.lane?.tail, rest: undefined };
    return { parent: undefined, value: this, rest: path };
  }

  override stubOf(value: unknown): Reference | undefined {
    return this.kept.get(value);
  }

  override [dispose](): void {
    this.onClose();
    // A binding takes its capability only when a call has had its turn.
    const { tail } = laneOf(this.callee);
    if (tail) void tail.then(() => this.stub.dispose());
    else this.stub.dispose();
  }
}

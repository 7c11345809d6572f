import type { Call } from "../capnp/capability/call.js";
import type { Client } from "../capnp/capability/client.js";
import type { Method } from "../capnp/capability/method.js";
import type { Payload } from "../capnp/capability/payload.js";
import type { MethodContext } from "../capnp/capability/server.js";
import type { Dialect, Peer } from "../capnp/rpc/peer.js";
import type { Serializer } from "../clone/serializer.js";
import type { CallParams, CallResults, External, JsRpcTarget } from "../generated/js-rpc.js";
import type { CallSettings } from "../options/call-settings.js";
import type { Options, ResolvedOptions } from "../options/options.js";
import type { CallPromise } from "./calls/call-promise.js";
import type { IncomingCall } from "./calls/incoming-call.js";
import type { OutgoingCall } from "./calls/outgoing-call.js";
import type { encodeValue, ValueSteps } from "./jsvalue/codec.js";
import type { CalleeExchange, CallerExchange, SentCall } from "./jsvalue/exchange.js";
import type { IncomingValue } from "./jsvalue/incoming.js";
import type { OutgoingValue, StubWriter } from "./jsvalue/outgoing.js";
import type { Reasons } from "./jsvalue/reasons.js";
import type { Destination } from "./session/caller-session.js";
import type { Hosted } from "./session/hosted.js";
import type { Members } from "./stubs/proxies.js";
import type { ReceivedStubs } from "./stubs/received.js";
import type { CallRequest, PromiseReference, Reference } from "./stubs/reference.js";
import type { StubReference } from "./stubs/stub.js";
import type { TargetServer } from "./stubs/target-server.js";

/**
 * What a program may have or go without. A feature wraps some of the core's steps, and is known to the core by
 * nothing else. docs/architecture.md shows how to add one.
 */
export interface Feature {
  /** What it is exported as. */
  readonly name: string;
  /** The features that come with it. */
  readonly needs?: readonly Feature[];
  /**
   * Runs once for each end. It gives its own form of the steps that concern it, which call those of `next` for
   * whatever is not theirs. It checks the options that are its own, and with nothing to do under them it
   * should give no step.
   */
  extend(next: Steps, settings: Settings, options: Options): Partial<Steps>;
}

/** The options of one end, and the steps that its features have made of the core's. */
export interface Settings extends ResolvedOptions {
  readonly steps: Steps;
  readonly reasons: Reasons;
  /** See `emptyTarget`. */
  emptyTarget: JsRpcTarget | undefined;
}

/** Every place where a feature can stand. `service/settings.ts` has what each step does by itself. */
export interface Steps extends CallerSteps, CalleeSteps, ValueSteps, ExternalSteps, MemberSteps {}

/** Making a call, in the order that it happens. */
interface CallerSteps {
  /** Serializes the arguments, and queues the call for its target. Never throws. */
  startCall(request: CallRequest): CallPromise;
  /** `target` is borrowed, and lasts while the arguments are being sent. */
  callerExchange(call: OutgoingCall, target: JsRpcTarget): CallerExchange;
  /** Turns the call into a message. `target` is borrowed. */
  sendCall(target: JsRpcTarget, params: CallParams.Init, options: CallSettings | undefined): SentCall;
  /** May add to the message of the error that a call is about to fail with. */
  explainFailure?(error: Error, call: CallPromise): void;
  /** What a call's promise is resolved with, for it to reject. */
  rejection(error: unknown): Promise<never>;
  /** Gives an object that was decoded from `results` its disposer, which releases `stubs`. */
  receiveResult(result: object, results: CallResults, stubs: ReceivedStubs): void;
}

/** Serving a call, in the order that it happens. */
interface CalleeSteps {
  /** Takes a call on a target that is of another Cap'n Proto interface than JsRpcTarget. */
  receiveOther(call: Call): void;
  /** Decodes the arguments, and goes on with `serveCall`. */
  receiveCall(receiver: TargetServer, params: CallParams, call: MethodContext<CallResults.Init>): void;
  calleeExchange(params: CallParams, call: MethodContext<CallResults.Init>): CalleeExchange;
  /** Reads what travels beside the arguments. Throwing fails the call. */
  readOptions(params: Payload): CallSettings | undefined;
  /** Goes on with `runMethod`, and serializes the outcome. It gives a promise if the method does. Never throws. */
  serveCall(call: IncomingCall): unknown;
  /** Finds the method and runs it. Without `args`, it reads the property. */
  runMethod(call: IncomingCall, args: unknown[] | undefined): unknown;
  /** Takes over the clients in `results`, which were made of `result`. */
  sendResult(call: IncomingCall, results: CallResults.Init, result: unknown): void;
  /** What the peer is told in place of something that was thrown here. */
  errorToSend(thrown: unknown): unknown;
}

/** Values that stay with their sender, or flow from there, and so can only travel in a call. */
interface ExternalSteps {
  /** Turns a whole list of arguments, or a result, into bytes. */
  readonly encodeValue?: typeof encodeValue;
  /** What is sent for a whole argument or result. */
  sendable(value: unknown): unknown;
  /** Is offered each instance of a class that is not a stub or a target. False if it is not this step's to write. */
  writeExternal(value: object, out: Serializer, sending: OutgoingValue): boolean;
  /** Undefined for a tag that is not this step's to read. */
  readExternal(tag: number, receiving: IncomingValue): object | undefined;
  /** Ends an instance in a value that will never be sent. False if it is not this step's to end. */
  abandonExternal(value: object, stubs: StubWriter): boolean;
  /** Ends an external that has arrived, in a value that could not be read that far. */
  discardExternal(external: External, receiving: IncomingValue): void;
  /** What the application gets for a stub that has arrived. */
  holdStub(stub: StubReference): object;
  /** The `-> stream` methods whose calls this end may pass on without serving them. */
  readonly streamMethods: readonly Method[];
  /** Keeps a listener that throws from ending the process. A page only logs one. */
  guardListeners?(target: EventTarget, warn: (warning: Error) => void, env: unknown): unknown;
  /** Hears of each new connection, before anything is sent on it. */
  opened?(peer: Peer): void;
  /** What pauses reading from a peer that makes this end hold too much. */
  readonly Backpressure?: Dialect["Backpressure"];
}

/** What stubs and services have besides the remote object's methods. */
interface MemberSteps {
  /** The members of a binding, such as `fetch`. `options` are set for a view of it. */
  membersOf(destination: Destination, options: CallSettings | undefined): Members;
  /** What `for await` gets of a stub or of a call. */
  iterate(source: Reference | PromiseReference, options: CallSettings | undefined): AsyncIterator<unknown>;
  /** What serves the HTTP requests of one event. The caller owns the result. */
  serveHttp(hosted: Hosted, cfBlobJson: string, checkOpen: () => void): Client | undefined;
  /** Starts a handler that the peer has asked for, and gives its outcome. */
  runHandler<Outcome>(start: () => Promise<Outcome>): Promise<Outcome>;
}

/** The text for something that this end could do with one more feature. */
export function needsFeature(what: string, name: string): string {
  return `${what} needs the feature "${name}". Import it from capnp-jsrpc/client, and add it to the features option.`;
}

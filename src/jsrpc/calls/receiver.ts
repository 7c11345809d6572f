import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { Lane } from "../stubs/lane.js";
import type { Found } from "../stubs/lookup.js";
import type { OutgoingStubs } from "../stubs/ownership.js";
import type { Path, Reference } from "../stubs/reference.js";
import type { StubContext } from "../stubs/settings.js";
import type { StubReference } from "../stubs/stub.js";
import type { Wiring } from "./call-promise.js";

/** What a call is made on. */
export interface Receiver {
  readonly target: object;
  readonly context: StubContext;
  readonly wiring: CalleeWiring;
  find(path: Path): Found;
  /** What stands behind `value`, if it is a stub or a binding. */
  stubOf(value: unknown): Reference | undefined;
  /** For a result: a duplicate of each stub that it was sent with, by the object that the stub stands for. */
  readonly kept?: ReadonlyMap<unknown, StubReference>;
  /** Orders the calls on the object that `path` leads to. Undefined where this end only passes the call on. */
  laneFor(path: Path, isCall: boolean): Lane | undefined;
  apply(method: (...args: unknown[]) => unknown, found: Found, args: unknown[]): unknown;
}

/** What serving a call needs beyond making one. */
export interface CalleeWiring extends Wiring {
  /** Serves paths into a result, and keeps its stubs alive meanwhile. The caller owns what is returned. */
  serveResult(result: object, stubs: OutgoingStubs | undefined, disposes: boolean, context: StubContext): JsRpcTarget;
  /** A target without members. Never released. */
  emptyTarget(): JsRpcTarget;
}

import { ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import { HANDLE, type OpaqueHandle } from "../jsvalue/channel-token.js";
import type { Lane } from "./lane.js";
import { isPlainObject } from "./lookup.js";
import { bindingOf, promiseProxy, type ServiceReference } from "./proxies.js";
import {
  type BrokenListener,
  type CallSettings,
  Origin,
  type Path,
  type PromiseReference,
  type Route,
} from "./reference.js";
import type { StubContext } from "./settings.js";
import { type StartCall, StubReference } from "./stub.js";

const SEND_IT_BACK = "It can still be sent back to the workerd that it came from.";
const AS_ARGUMENT = `A service stub that arrives as an argument cannot be called outside workerd. Have the Worker pass an RpcTarget that calls it. ${SEND_IT_BACK}`;
const OUT_OF_REACH = `A service stub inside an array, a Map or a Set cannot be called outside workerd. Have the Worker return it as a property of a plain object. ${SEND_IT_BACK}`;
const DISPOSED = `This service stub was called after being disposed of. ${SEND_IT_BACK}`;
const ONLY_CALLS = "Use a binding to that service, or have the Worker's own handler pass it on.";

function requestOf(input: RequestInfo, init?: RequestInit | null): Request {
  // Node wants `duplex` beside a streamed body, and a Worker does not.
  const request = new Request(input, init instanceof Request ? init : ({ duplex: "half", ...init } as RequestInit));
  if (request.headers.get("upgrade")?.toLowerCase() !== "websocket") return request;
  throw new TypeError(`A service stub that arrived as a value cannot upgrade to a WebSocket. ${ONLY_CALLS}`);
}

function refuseTunnel(): never {
  throw new TypeError(`A service stub that arrived as a value cannot open a tunnel. ${ONLY_CALLS}`);
}

/**
 * A service stub or Durable Object stub that a Worker sent. Its token is of use only to that workerd, so calls take
 * the way that pipelined ones do: a path into the result that it came in.
 */
export class ReceivedService implements ServiceReference, Route {
  lane: Lane | undefined = undefined;
  readonly locals = new Map<string | symbol, unknown>([
    [
      "fetch",
      async (...args: Parameters<typeof requestOf>) => promiseProxy(this.invoke(["fetch"], [requestOf(...args)])),
    ],
    ["connect", refuseTunnel],
  ]);
  #result: StubReference | undefined = undefined;
  #path: Path = [];
  #refusal: string;

  constructor(
    handle: OpaqueHandle,
    readonly context: StubContext,
    isArgument: boolean,
    private readonly startCall: StartCall,
  ) {
    this.locals.set(HANDLE, handle);
    this.#refusal = isArgument ? AS_ARGUMENT : OUT_OF_REACH;
  }

  /** Makes each service stub that a path can reach in `result` callable. `callPipeline` is borrowed. */
  static locateIn(result: unknown, callPipeline: JsRpcTarget): void {
    const paths = new Map<unknown, Path>([[result, []]]);
    for (const [value, path] of paths) {
      const service = bindingOf(value);
      if (service instanceof ReceivedService) service.#reachBy(callPipeline, path);
      if (!isPlainObject(value)) continue;
      for (const [key, part] of Object.entries(value)) {
        if (typeof part === "object" && !paths.has(part)) paths.set(part, [...path, key]);
      }
    }
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    return this.startCall(this, [...this.#path, ...path], args, options);
  }

  acquire(): JsRpcTarget {
    if (!this.#result) throw new TypeError(this.#refusal);
    return this.#result.acquire();
  }

  describe(): string {
    return `Service(${this.#result ? "connected" : "to be sent back"})`;
  }

  dispose(): void {
    if (!this.#result) return;
    this.#result.dispose();
    this.#result = undefined;
    this.#refusal = DISPOSED;
  }

  onBroken(listener: BrokenListener): Unsubscribe {
    return this.#result?.onBroken(listener) ?? ignore;
  }

  #reachBy(callPipeline: JsRpcTarget, path: Path): void {
    // In a Worker a service stub needs no disposal, so collecting one is no cause for a warning.
    const unseen = new Origin("the result of", path);
    unseen.seen = false;
    this.#result = new StubReference(callPipeline.dup(), this.context, unseen, this.startCall).watched();
    this.#path = path;
  }
}

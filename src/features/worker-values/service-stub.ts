import { ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import { isPlainObject } from "../../clone/built-ins.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { Context } from "../../jsrpc/context.js";
import type { Settings } from "../../jsrpc/feature.js";
import type { Lane } from "../../jsrpc/stubs/lane.js";
import type { Members } from "../../jsrpc/stubs/proxies.js";
import { bindingOf, type ServiceReference } from "../../jsrpc/stubs/proxies.js";
import type { Callee } from "../../jsrpc/stubs/reference.js";
import {
  type BrokenListener,
  Origin,
  type Path,
  type PromiseReference,
  type Route,
} from "../../jsrpc/stubs/reference.js";
import { StubReference } from "../../jsrpc/stubs/stub.js";
import type { CallSettings } from "../../options/call-settings.js";
import { abortedSignal } from "../../options/call-settings.js";
import { onAbort } from "../../platform/abort.js";
import { signalsOf } from "../http/fetch.js";
import { newRequest } from "../http/values/new-request.js";
import { HANDLE, type OpaqueHandle } from "./channel-token.js";

const SEND_IT_BACK = "It can still be sent back to the workerd that it came from.";
const AS_ARGUMENT = `A service stub that arrives as an argument cannot be called outside workerd. Have the Worker pass an RpcTarget that calls it. ${SEND_IT_BACK}`;
const OUT_OF_REACH = `A service stub inside an array, a Map or a Set cannot be called outside workerd. Have the Worker return it as a property of a plain object. ${SEND_IT_BACK}`;
const DISPOSED = `This service stub was called after being disposed of. ${SEND_IT_BACK}`;
const ONLY_CALLS = "Use a binding to that service, or have the Worker's own handler pass it on.";

function requestOf(input: RequestInfo, init?: RequestInit | null): Request {
  // Node wants `duplex` beside a streamed body, and a Worker does not.
  const request = newRequest(input, init instanceof Request ? init : ({ duplex: "half", ...init } as RequestInit));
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
export class ReceivedService implements ServiceReference, Callee, Route {
  lane: Lane | undefined;
  readonly isToken = true;
  #result: StubReference | undefined;
  #path: Path = [];
  #refusal: string;

  constructor(
    private readonly handle: OpaqueHandle,
    readonly context: Context,
    isArgument: boolean,
  ) {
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

  get settings(): Settings {
    return this.context.settings;
  }

  members(options?: CallSettings): Members {
    const fetch = (input: RequestInfo, init?: RequestInit | null) => this.#fetch(input, init, options);
    return { fetch, connect: refuseTunnel, [HANDLE]: this.handle };
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    return this.settings.steps.startCall({ callee: this, path: [...this.#path, ...path], args, options });
  }

  route(): Route {
    return this;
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

  /** It is a call, and so can only be aborted through the one signal of its Request. */
  async #fetch(input: RequestInfo, init: RequestInit | null | undefined, options?: CallSettings): Promise<unknown> {
    const asked = requestOf(input, init);
    const [signals, started] = signalsOf(options);
    try {
      const request = signals.length > 0 ? new Request(asked, { signal: this.#follower(asked, signals) }) : asked;
      return await this.invoke(["fetch"], [request]).promise();
    } finally {
      started();
    }
  }

  /** Aborts with `request` or any of `signals`, for as long as the session is in use, which a body may prolong. */
  #follower(request: Request, signals: readonly AbortSignal[]): AbortSignal {
    const all = (): AbortSignal[] => [...signals, request.signal];
    abortedSignal({ signals: all() })?.throwIfAborted();
    const controller = new AbortController();
    const stop = (): void => {
      for (const each of stops) each();
    };
    const stops = [
      onAbort(all(), (reason) => controller.abort(reason)),
      this.context.onUnused(stop),
      this.context.onEnd(stop),
    ];
    return controller.signal;
  }

  #reachBy(callPipeline: JsRpcTarget, path: Path): void {
    // In a Worker a service stub needs no disposal, so collecting one is no cause for a warning.
    const unseen = new Origin("the result of", path);
    unseen.seen = false;
    this.#result = new StubReference(callPipeline.dup(), this.context, unseen).watched();
    this.#path = path;
  }
}

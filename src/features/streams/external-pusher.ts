import { type Capability, innermost, onSettled } from "../../capnp/capability/capability.js";
import type { Client } from "../../capnp/capability/client.js";
import { RpcError } from "../../capnp/capability/error.js";
import type { PendingCall } from "../../capnp/capability/pending-call.js";
import { incidental, ServerCapability } from "../../capnp/capability/server.js";
import { ByteStream } from "../../generated/byte-stream.js";
import {
  AbortSignal as AbortSignalHandle,
  AbortTrigger,
  DelayedChannelToken,
  ExternalPusher,
  type ExternalPusher_pushAbortSignal_Results,
  type ExternalPusher_pushByteStream_Results,
  type ExternalPusher_pushDelayedChannelToken_Params,
  type ExternalPusher_pushDelayedChannelToken_Results,
  InputStream,
} from "../../generated/flows.js";
import type { CallParams_resultsStreamHandler, JsRpcTarget } from "../../generated/js-rpc.js";
import type { OutgoingCall } from "../../jsrpc/calls/outgoing-call.js";
import type { Scope } from "../../jsrpc/context.js";
import { NO_SESSION } from "../../jsrpc/context.js";
import type { CalleeExchange, CallerExchange } from "../../jsrpc/jsvalue/exchange.js";
import { dispose } from "../../platform/dispose.js";
import type { Flow, Flows, Opened } from "./flows.js";
import { CalleeSignals, wrongProtocol } from "./flows.js";
import { Slot } from "./slot.js";

type Push = Pick<PendingCall<unknown>, "onReturn" | typeof dispose>;

const PIPELINE_ONLY = { onlyPromisePipeline: true };

/** What a push returns for the sender to put in the value. Only this process can open it. */
class Handle {
  readonly [incidental] = true;
  readonly slot = new Slot();

  constructor(readonly flow: Flow) {}

  [dispose](): void {
    this.slot.abandon();
  }
}

class PusherServer implements ExternalPusher.Server {
  // The length is also in the value, which is where it is read.
  pushByteStream(): ExternalPusher_pushByteStream_Results {
    const handle = this.createHandle("stream");
    return { source: InputStream.serve(handle), sink: handle.slot.inlet().$as(ByteStream) };
  }

  pushAbortSignal(): ExternalPusher_pushAbortSignal_Results {
    const handle = this.createHandle("signal");
    return { signal: AbortSignalHandle.serve(handle), trigger: handle.slot.inlet().$as(AbortTrigger) };
  }

  pushDelayedChannelToken(
    params: ExternalPusher_pushDelayedChannelToken_Params,
  ): ExternalPusher_pushDelayedChannelToken_Results {
    const token = params.token.slice();
    return { cap: DelayedChannelToken.serve({ getToken: () => ({ token }) }) };
  }

  protected createHandle(flow: Flow): Handle {
    return new Handle(flow);
  }
}

/** The pusher of one call. A sender holds its push for as long as its flow lasts, so only this end can end that. */
class OwnPusherServer extends PusherServer {
  /** Undefined once the call has been canceled. */
  #handles: Handle[] | undefined = [];

  refuse(): void {
    for (const handle of this.#handles ?? []) handle.slot.abandon();
    this.#handles = undefined;
  }

  protected override createHandle(flow: Flow): Handle {
    const handle = super.createHandle(flow);
    if (!this.#handles?.push(handle))
      throw new RpcError("failed", "The call was canceled, so its result is not wanted.");
    return handle;
  }
}

/** What the calls of one end share. */
export class Pushing {
  /** Takes the pushes for every target and for most results. It holds nothing, so it is never released. */
  readonly pusher = ExternalPusher.serve(new PusherServer());
  /** The connections and sessions whose peer has answered a push, which shows that it has an ExternalPusher. */
  readonly #proven = new WeakSet<object>();

  isProven(scope: Scope): boolean {
    return this.#proven.has(scope.root ?? scope);
  }

  prove(scope: Scope): void {
    // Its stubs may lead to any peer.
    if (scope !== NO_SESSION) this.#proven.add(scope.root ?? scope);
  }
}

/** Pushes a flow ahead of its value, which then names it by the handle. The caller owns the push. */
function push(
  receiver: ExternalPusher,
  flow: Flow,
  length: number | undefined,
  options?: typeof PIPELINE_ONLY,
): [Opened, Push] {
  if (flow === "signal") {
    const call = receiver.pushAbortSignal({}, options);
    return [{ handle: call.pipeline.signal.dup(), inlet: call.pipeline.trigger.dup() }, call];
  }
  const call = receiver.pushByteStream({ lengthPlusOne: BigInt((length ?? -1) + 1) }, options);
  return [{ handle: call.pipeline.source.dup(), inlet: call.pipeline.sink.dup() }, call];
}

function connect(flow: Flow, handle: Client | undefined, server: Client): void {
  if (!handle) {
    server[dispose]();
    throw new TypeError(wrongProtocol("ExternalPusher", false));
  }
  const capability = innermost(handle.$capability);
  if (!capability.isPromise()) {
    openHandle(capability, flow, server);
    return;
  }
  // The push is still on its way. Awaiting it here is how workerd once lost e-order.
  capability.dup();
  onSettled(capability, (settled) => {
    try {
      openHandle(settled, flow, server);
    } catch {
      // The value has been delivered. Dropping the server has failed its stream or aborted its signal.
    }
    capability.release();
  });
}

/** The callee's end of one call's flows by ExternalPusher. */
export class PusherCalleeExchange extends CalleeSignals implements CalleeExchange, Flows {
  /** Takes over the caller's pusher. Few calls use it, so it gets no client until then. */
  constructor(private receiver: Capability | undefined) {
    super();
  }

  open(flow: Flow, _index: number, length: number | undefined): Opened {
    if (!this.receiver) throw new TypeError("The caller gave no ExternalPusher, so it cannot get streams or signals.");
    const [opened, call] = push(new ExternalPusher(this.receiver), flow, length, PIPELINE_ONLY);
    call[dispose]();
    return opened;
  }

  connect(flow: Flow, _index: number, handle: Client | undefined, server: Client): void {
    connect(flow, handle, server);
  }

  close(): void {
    this.receiver?.release();
    this.receiver = undefined;
  }
}

/** The caller's end. */
export class PusherCallerExchange implements CallerExchange, Flows {
  /** `target` is borrowed. */
  constructor(
    private readonly target: JsRpcTarget,
    private readonly call: OutgoingCall,
    private readonly pushing: Pushing,
  ) {}

  get handler(): CallParams_resultsStreamHandler.Init {
    return { which: "externalPusher", externalPusher: this.pushing.pusher };
  }

  open(flow: Flow, _index: number, length: number | undefined): Opened {
    const { call, pushing } = this;
    // A peer without pushers would wait for its stream for ever. Only a push with a Return can show that.
    const isProbe = !pushing.isProven(call.context.scope);
    const [opened, pushed] = push(this.target.$as(ExternalPusher), flow, length, isProbe ? undefined : PIPELINE_ONLY);
    if (!isProbe) pushed[dispose]();
    else {
      pushed.onReturn((error) => {
        pushed[dispose]();
        if (!error) pushing.prove(call.context.scope);
        else if (error.type === "unimplemented") call.fail(noPusher());
      });
    }
    return opened;
  }

  connect(flow: Flow, _index: number, handle: Client | undefined, server: Client): void {
    connect(flow, handle, server);
  }

  explain(error: RpcError): RpcError {
    // Such a peer counts a push as the one call of a session, and may say so before it answers the push.
    const isMiscounted = error.message.includes("Only one RPC method call");
    return isMiscounted && !this.pushing.isProven(this.call.context.scope) ? noPusher() : error;
  }

  close(): void {}
}

/** Shares no pusher with other calls, which costs an export. */
export class CancelablePusherExchange extends PusherCallerExchange {
  readonly #server = new OwnPusherServer();
  readonly #pusher = ExternalPusher.serve(this.#server);

  override get handler(): CallParams_resultsStreamHandler.Init {
    return { which: "externalPusher", externalPusher: this.#pusher };
  }

  canceled(): void {
    this.#server.refuse();
  }

  override close(): void {
    this.#pusher[dispose]();
  }
}

function noPusher(): RpcError {
  return new RpcError("failed", wrongProtocol("ExternalPusher", false));
}

function openHandle(capability: object, flow: Flow, server: Client): void {
  const handle = capability instanceof ServerCapability ? capability.server : undefined;
  if (handle instanceof Handle && handle.flow === flow) {
    handle.slot.fill(server);
  } else {
    server[dispose]();
    throw new TypeError(`The value names a ${flow} that was not pushed to this end.`);
  }
}

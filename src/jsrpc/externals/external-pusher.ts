import { innermost, onSettled } from "../../capnp/capability/capability.js";
import type { Client } from "../../capnp/capability/client.js";
import { RpcError } from "../../capnp/capability/error.js";
import type { PendingCall } from "../../capnp/capability/pending-call.js";
import { incidental, ServerCapability } from "../../capnp/capability/server.js";
import { ByteStream } from "../../generated/byte-stream.js";
import {
  AbortSignal as AbortSignalHandle,
  AbortTrigger,
  type CallParams_resultsStreamHandler,
  DelayedChannelToken,
  ExternalPusher,
  type ExternalPusher_pushAbortSignal_Results,
  type ExternalPusher_pushByteStream_Results,
  type ExternalPusher_pushDelayedChannelToken_Params,
  type ExternalPusher_pushDelayedChannelToken_Results,
  InputStream,
} from "../../generated/js-rpc.js";
import { dispose } from "../../platform/dispose.js";
import type { Scope } from "./context.js";
import {
  type CalleeExchange,
  type CallerExchange,
  type Flow,
  type Mismatch,
  type Opened,
  wrongProtocol,
} from "./exchange.js";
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

/** Serves pushes. Every JsRpcTarget does, for the arguments of calls on it. */
export class PusherServer implements ExternalPusher.Server {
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

/** One call's flows by ExternalPusher: each is pushed ahead of the value, which then names it by a handle. */
export class PusherExchange implements CallerExchange, CalleeExchange {
  readonly paramsStreamSink = undefined;

  /** For arguments, `receiver` is the target of the call, borrowed. For results it is the caller's pusher, owned. */
  constructor(
    private readonly receiver: ExternalPusher | undefined,
    private readonly scope: Scope,
    private readonly mismatch?: Mismatch,
  ) {}

  get handler(): CallParams_resultsStreamHandler.Init {
    this.scope.pusher ??= ExternalPusher.serve(new PusherServer());
    return { which: "externalPusher", externalPusher: this.scope.pusher };
  }

  open(flow: Flow, _index: number, length: number | undefined): Opened {
    const { receiver } = this;
    if (!receiver) throw new TypeError("The caller gave no ExternalPusher, so it cannot get streams or signals.");
    // A peer without pushers would wait for its stream for ever. Only a push with a Return can show that.
    const probing = this.mismatch !== undefined && !this.scope.peerHasPusher;
    const options = probing ? undefined : PIPELINE_ONLY;
    let push: Push;
    let opened: Opened;
    if (flow === "stream") {
      const call = receiver.pushByteStream({ lengthPlusOne: BigInt((length ?? -1) + 1) }, options);
      opened = { handle: call.pipeline.source.dup(), inlet: call.pipeline.sink.dup() };
      push = call;
    } else {
      const call = receiver.pushAbortSignal({}, options);
      opened = { handle: call.pipeline.signal.dup(), inlet: call.pipeline.trigger.dup() };
      push = call;
    }
    if (probing) this.#probe(push);
    else push[dispose]();
    return opened;
  }

  connect(flow: Flow, _index: number, handle: Client | undefined, server: Client): void {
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

  sent(): void {}

  explain(error: RpcError): RpcError {
    // Such a peer counts a push as the one call of a session, and may say so before it answers the push.
    return error.message.includes("Only one RPC method call") && !this.scope.peerHasPusher ? noPusher() : error;
  }

  close(): void {
    if (!this.mismatch) this.receiver?.[dispose]();
  }

  #probe(push: Push): void {
    push.onReturn((error) => {
      push[dispose]();
      if (!error) this.scope.peerHasPusher = true;
      else if (error.type === "unimplemented") this.mismatch?.fail(noPusher());
    });
  }
}

/** Shares no pusher with other calls, which costs an export. */
export class CancelablePusherExchange extends PusherExchange {
  readonly #server = new OwnPusherServer();
  readonly #pusher = ExternalPusher.serve(this.#server);

  override get handler(): CallParams_resultsStreamHandler.Init {
    return { which: "externalPusher", externalPusher: this.#pusher };
  }

  refuseResults(): void {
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

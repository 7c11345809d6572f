import { Client } from "../../capnp/capability/client.js";
import { RpcError } from "../../capnp/capability/error.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import type { MethodContext } from "../../capnp/capability/server.js";
import {
  StreamSink,
  type StreamSink_startStream_Params,
  type StreamSink_startStream_Results,
} from "../../generated/flows.js";
import type { CallParams_resultsStreamHandler, CallResults } from "../../generated/js-rpc.js";
import type { CalleeExchange, CallerExchange, SentCall } from "../../jsrpc/jsvalue/exchange.js";
import type { Reasons } from "../../jsrpc/jsvalue/reasons.js";
import { dispose } from "../../platform/dispose.js";
import type { Flow, Flows, Opened } from "./flows.js";
import { CalleeSignals, wrongProtocol } from "./flows.js";
import { Slot } from "./slot.js";

/** workerd's bound on an index. */
const MAX_STREAMS = 1024;

/** The flows of one received value, by index. `startStream` and the value arrive in either order. */
class Slots implements StreamSink.Server {
  readonly #slots = new Map<number, Slot>();
  /** Inlets that the sender has yet to ask for. This owns them. */
  readonly #unstarted = new Map<number, Client>();
  #valueRead = false;

  startStream({ externalIndex }: StreamSink_startStream_Params): StreamSink_startStream_Results {
    if (!this.#valueRead) this.slot(externalIndex);
    const stream = this.#unstarted.get(externalIndex);
    if (!stream) throw new RpcError("failed", `External ${externalIndex} is not a stream or signal waiting to start.`);
    this.#unstarted.delete(externalIndex);
    return { stream };
  }

  slot(index: number): Slot {
    checkIndex(index);
    let slot = this.#slots.get(index);
    if (!slot) {
      slot = new Slot();
      this.#slots.set(index, slot);
      this.#unstarted.set(index, slot.inlet());
    }
    return slot;
  }

  valueRead(): void {
    this.#valueRead = true;
    for (const slot of this.#slots.values()) slot.abandon();
  }

  [dispose](): void {
    for (const inlet of this.#unstarted.values()) inlet[dispose]();
  }
}

function checkIndex(index: number): void {
  if (index >= MAX_STREAMS)
    throw new RangeError(`StreamSink carries only the first ${MAX_STREAMS} externals of a value.`);
}

function startStream(receiver: StreamSink, externalIndex: number): Opened {
  checkIndex(externalIndex);
  const call = receiver.startStream({ externalIndex });
  const inlet = call.pipeline.stream.dup();
  call[dispose]();
  return { handle: undefined, inlet };
}

/** The caller's end of one call's flows by StreamSink: the value goes first, and each flow is started by index. */
export class SinkCallerExchange implements CallerExchange, Flows {
  readonly #slots = new Slots();
  readonly #resultsSink = StreamSink.serve(this.#slots);
  /** Stands for `paramsStreamSink` until there is a call to pipeline it on. */
  #paramsSink: PromiseCapability | undefined;

  constructor(private readonly reasons: Reasons) {}

  get handler(): CallParams_resultsStreamHandler.Init {
    return { which: "streamSink", streamSink: this.#resultsSink };
  }

  open(_flow: Flow, index: number): Opened {
    this.#paramsSink ??= new PromiseCapability();
    return startStream(new Client(this.#paramsSink).$as(StreamSink), index);
  }

  connect(_flow: Flow, index: number, handle: Client | undefined, server: Client): void {
    connect(this.#slots, index, handle, server);
  }

  sent(call: SentCall): void {
    this.#paramsSink?.resolve(call.pipeline.paramsStreamSink.$capability.dup());
  }

  explain(error: RpcError): RpcError {
    // A workerd without StreamSink only has an internal error for a stream or signal in the arguments.
    const isInternal = !this.reasons.wasThrown(error) || error.message.includes("internal error; reference");
    if (!this.#paramsSink || !error.remote || error.type !== "failed" || !isInternal) return error;
    return new RpcError("failed", `${error.message}. ${wrongProtocol("StreamSink", true, "may have")}`);
  }

  close(): void {
    this.#paramsSink?.reject(new RpcError("failed", "The call was never sent."));
    this.#paramsSink?.release();
    this.#slots.valueRead();
    this.#resultsSink[dispose]();
  }
}

/** The callee's end of one call's flows by StreamSink. */
export class SinkCalleeExchange extends CalleeSignals implements CalleeExchange, Flows {
  paramsStreamSink: StreamSink | undefined;
  #slots: Slots | undefined;

  /** Takes over `resultsSink`. */
  constructor(
    private readonly resultsSink: StreamSink | undefined,
    private readonly call: MethodContext<CallResults.Init>,
  ) {
    super();
  }

  open(_flow: Flow, index: number): Opened {
    if (!this.resultsSink) throw new TypeError("The caller gave no StreamSink, so it cannot get streams or signals.");
    return startStream(this.resultsSink, index);
  }

  connect(_flow: Flow, index: number, handle: Client | undefined, server: Client): void {
    if (!this.#slots) {
      this.#slots = new Slots();
      this.paramsStreamSink = StreamSink.serve(this.#slots);
      // The method may not return before it has read the stream.
      this.call.setPipeline({ paramsStreamSink: this.paramsStreamSink });
      // A flow that has not started by then never will, and the method may be waiting for it.
      this.call.onCancel(() => this.paramsStreamSink?.[dispose]());
    }
    connect(this.#slots, index, handle, server);
  }

  close(): void {
    this.#slots?.valueRead();
    this.paramsStreamSink?.[dispose]();
    this.resultsSink?.[dispose]();
  }
}

function connect(slots: Slots, index: number, handle: Client | undefined, server: Client): void {
  if (handle || index >= MAX_STREAMS) server[dispose]();
  if (handle) throw new TypeError(wrongProtocol("StreamSink", true));
  slots.slot(index).fill(server);
}

import { BrokenCapability, ignore } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import type { Activity } from "../../jsrpc/activity.js";
import type { IncomingCall } from "../../jsrpc/calls/incoming-call.js";
import type { Feature } from "../../jsrpc/feature.js";
import type { Unread } from "../../jsrpc/service/account.js";
import { idle } from "../../jsrpc/service/idle.js";
import { guardAfter, sleep } from "../../platform/timers.js";
import { ReadableStream } from "../../platform/web-streams.js";
import { HIGH_WATER } from "../../transport/limits.js";
import type { Transport } from "../../transport/transport.js";
import { Greetings } from "../promises/greeting.js";
import { relaying } from "../promises/relay.js";
import { type Refusal, tooLarge } from "./door.js";
import { refusingFlows } from "./flows.js";
import { USE_A_SOCKET } from "./wire.js";

/** What a piece of a body takes beyond its bytes. */
const PIECE_BYTES = 256;
const MAX_POLL_MS = 50;

/** What a server has that takes batches. */
export class Batches implements Feature {
  readonly name = "batches";
  /** For each batch, its calls whose methods may not have started. */
  readonly #calls = new WeakMap<Peer, IncomingCall[]>();

  readonly extend: Feature["extend"] = (given, settings, options) => {
    // A batch is written before its caller can know what the server has, so each server of batches has a relay.
    const relay = given.opened ? {} : relaying(new Greetings())(given, settings, options);
    const callsOf = ({ peer }: Activity): IncomingCall[] | undefined => peer && this.#calls.get(peer);
    return {
      ...relay,
      serveCall(call) {
        const served = given.serveCall(call);
        if (!hasStarted(call)) callsOf(call.context.scope.activity)?.push(call);
        return served;
      },
      writeExternal: refusingFlows(given.writeExternal, ({ scope }) => callsOf(scope.activity) !== undefined),
    };
  };

  /**
   * Runs the calls in `body`, on a connection that `accept` makes. It gives the stream of their results once their
   * methods have started, which tells the caller that its next batch cannot overtake them.
   */
  async run(
    body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
    accept: (transport: Transport) => { peer: Peer; activity: Activity },
  ): Promise<Refusal | ReadableStream<Uint8Array>> {
    const transport = new BatchTransport();
    const { peer, activity } = accept(transport);
    const calls: IncomingCall[] = [];
    this.#calls.set(peer, calls);
    peer.heartbeat.stop();
    const end = (why: string): void => peer.disconnect(new RpcError("disconnected", why));
    const broken = new Promise<undefined>((resolve) =>
      peer.error ? resolve(undefined) : peer.onBroken.add(() => resolve(undefined)),
    );
    transport.onGone = () => end("The caller of the batch has gone.");

    const refusal = await Promise.race([transport.read(body, peer), broken]);
    if (refusal || peer.error) {
      const answer = refusal ?? { status: 503, text: peer.error?.message ?? "" };
      end(answer.text);
      return answer;
    }
    // Nothing more will come, so no call to the caller could ever be answered.
    const noAnswer = new RpcError("failed", `A batch cannot call its caller back. ${USE_A_SOCKET}`);
    peer.questions.ask = (_, call) => call.reject(noAnswer);
    peer.questions.bootstrap = () => new BrokenCapability(noAnswer);
    await Promise.race([transport.handOver(), broken]);
    if (peer.parser.isInsideFrame) peer.abort(new RpcError("failed", "The batch ends in the middle of a frame."));
    void idle(activity, Infinity).then(() => end("The batch has ended."));
    // Only an interceptor or a gate keeps a method from starting at once, and neither says when it lets go.
    for (let ms = 1; !peer.error && !calls.every(hasStarted); ms = Math.min(2 * ms, MAX_POLL_MS)) await sleep(ms);
    this.#calls.set(peer, []);
    transport.hasReader = true;
    return transport.results;
  }
}

function hasStarted({ found, call }: IncomingCall): boolean {
  return found !== undefined || call.call.done;
}

/** Holds a whole body before any of it runs, so that a batch which is refused has done nothing. */
class BatchTransport implements Transport, Unread {
  onUnread: (() => void) | undefined;
  onGone: () => void = ignore;
  /** Until then the results pile up, and are counted. To wait for room would keep the rest of the body from running. */
  hasReader = false;
  readonly results: ReadableStream<Uint8Array>;
  #chunks: Uint8Array[] = [];
  #unread = 0;
  #out: ReadableStreamDefaultController<Uint8Array> | undefined;
  #onRoom: () => void = ignore;
  #first: (chunk: Uint8Array) => void = ignore;
  #onHandled: (() => void) | undefined;
  #isAnswering = false;

  constructor() {
    const start = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
      this.#out = controller;
    };
    const cancel = (): void => {
      this.#out = undefined;
      this.onGone();
    };
    const strategy = { highWaterMark: HIGH_WATER, size: ({ length }: Uint8Array) => length };
    this.results = new ReadableStream({ start, pull: () => this.#onRoom(), cancel }, strategy);
  }

  unreadBytes(): number {
    return this.#unread + HIGH_WATER - (this.#out?.desiredSize ?? HIGH_WATER);
  }

  async read(body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, peer: Peer): Promise<Refusal | undefined> {
    const { maxFrameBytes, silenceTimeoutMs } = peer.limits;
    const watch = () =>
      guardAfter(silenceTimeoutMs, () => peer.disconnect(new RpcError("disconnected", "The batch stopped arriving.")));
    let stop = watch();
    let bytes = 0;
    try {
      for await (const chunk of body) {
        stop();
        bytes += chunk.length;
        if (bytes > maxFrameBytes || peer.error) return tooLarge(maxFrameBytes);
        stop = watch();
        this.#chunks.push(chunk);
        this.#unread += chunk.length + PIECE_BYTES;
        this.onUnread?.();
      }
      return undefined;
    } catch {
      return { status: 400, text: "The batch did not arrive whole." };
    } finally {
      stop();
    }
  }

  /** Resolves when the connection has handled the whole body. */
  handOver(): Promise<void> {
    this.#chunks.reverse();
    this.#isAnswering = true;
    return new Promise((resolve) => {
      this.#onHandled = resolve;
      this.#first(new Uint8Array());
    });
  }

  receive(): Promise<Uint8Array> {
    return new Promise((resolve) => {
      const chunk = this.#isAnswering ? this.#chunks.pop() : undefined;
      this.#unread -= chunk ? chunk.length + PIECE_BYTES : 0;
      if (chunk) resolve(chunk);
      else if (this.#isAnswering) this.#onHandled?.();
      else this.#first = resolve;
    });
  }

  send(chunk: Uint8Array): void | Promise<void> {
    const out = this.#out;
    // A reader may take over the buffer, which other frames share.
    out?.enqueue(chunk.slice());
    if (!out || !this.hasReader || (out.desiredSize ?? 0) > 0) return undefined;
    return new Promise((resolve) => {
      this.#onRoom = resolve;
    });
  }

  close(): void {
    this.#out?.close();
    this.#out = undefined;
    this.#chunks = [];
    this.#unread = 0;
  }
}

import { Bootstrap, Call, Disembargo, Finish, Message, Release, Resolve, Return } from "../../generated/rpc.js";
import type { ConnectionLimits } from "../../options/connection-limits.js";
import { isWorkerd } from "../../platform/globals.js";
import { isDirect, type Transport } from "../../transport/transport.js";
import type { Capability } from "../capability/capability.js";
import { RpcError, toRpcError } from "../capability/error.js";
import { defer, restartJobs, runJobs } from "../capability/jobs.js";
import type { Method } from "../capability/method.js";
import { AnyPointer } from "../wire/any-pointer.js";
import { FrameParser, readRoot } from "../wire/frames.js";
import type { Reader } from "../wire/reader.js";
import { Answers } from "./answers.js";
import type { Backpressure } from "./backpressure.js";
import { Embargoes } from "./embargoes.js";
import { blank, protocolError, readAbort, writeException } from "./exception.js";
import { Exports } from "./exports.js";
import { Heartbeat } from "./heartbeat.js";
import type { AnswerId, ExportId, QuestionId } from "./ids.js";
import { Imports } from "./imports.js";
import { Outbox } from "./outbox.js";
import { Questions } from "./questions.js";

/** The replies to these leave before more are handled. Otherwise the two ends would take turns to be idle. */
const FRAMES_PER_TURN = 48;
/** Each KiB counts as one more frame. But a very large frame is mostly bytes, which are quick to handle. */
const MAX_FRAME_WEIGHT = 16;
/**
 * A chunk that stops inside a frame shows that more of its flight is coming. The chunks of a fast stream nearly always
 * do, so after this many the flight counts as over. Otherwise what waits for its end would wait for the stream's.
 */
const MAX_FLIGHT_CHUNKS = 16;

/** A kind of message that is ours alone: the sender takes quiet pings. Any other peer says that it does not implement it. */
export const QUIET_PINGS = 0x4a01;

/** What a connection may know of the schemas that it carries. */
export interface Dialect {
  /** Gets the calls that are pipelined on results without a capability. */
  readonly nullTarget?: Capability;
  /** `-> stream` methods. A frame does not say that its call is one, which matters to an end that only passes it on. */
  readonly streamMethods: readonly Method[];
  /** Without it, reading never pauses. A page's WebSocket could not, and it trusts its server. */
  readonly Backpressure: typeof Backpressure | undefined;
}

/** The other end of one connection: the four tables, and the loop that hands each frame to its table. */
export class Peer {
  /** Why the connection ended. Always of the type `disconnected`. */
  error: RpcError | undefined;
  readonly onBroken = new Set<(error: RpcError) => void>();
  readonly questions = new Questions(this);
  readonly answers = new Answers(this);
  readonly imports = new Imports(this);
  readonly exports = new Exports(this);
  readonly embargoes = new Embargoes(this);
  /** Hears of the bytes of each chunk that has been handled, and of what is about to be sent. */
  onTraffic: ((bytes: number) => void) | undefined = undefined;
  /** Is offered each kind of message that Cap'n Proto does not have. True if it has taken it. */
  declare onUnknown?: (kind: unknown) => boolean;
  parser: FrameParser;
  readonly outbox: Outbox;
  readonly backpressure: Backpressure | undefined;
  readonly heartbeat: Heartbeat;
  /** Set while a flight is only partly handled: what is to run at its end. */
  #afterFlight: (() => void)[] | undefined = undefined;

  /** Takes over `bootstrap`. */
  constructor(
    private readonly transport: Transport,
    readonly limits: ConnectionLimits,
    readonly bootstrap: Capability | undefined,
    readonly dialect: Dialect,
  ) {
    this.parser = new FrameParser(limits);
    this.backpressure = dialect.Backpressure && new dialect.Backpressure(this);
    this.heartbeat = new Heartbeat(this);
    this.outbox = new Outbox(transport, {
      expectsMore: () => this.backpressure?.isLoaded,
      beforeFlush: () => {
        this.imports.sendReleases();
        this.onTraffic?.(this.outbox.unsentBytes);
      },
      sent: (bytes, waited) => {
        this.heartbeat.unheardBytes += bytes;
        if (waited) this.heartbeat.read();
        this.backpressure?.progress();
      },
      failed: (thrown) => this.disconnect(toRpcError(thrown)),
    });
    void this.#receive(transport);
  }

  /** Ends the connection: fails our calls, cancels the peer's, and releases all that it held. */
  disconnect(cause: RpcError): void {
    if (this.error) return;
    const error = new RpcError("disconnected", cause.message, cause.details);
    error.cause = cause.cause;
    if (cause.cause instanceof RpcError && cause.cause.trace) error.trace = cause.cause.trace;
    this.error = error;
    this.heartbeat.stop();
    this.questions.disconnect(error);
    this.imports.disconnect(error);
    this.embargoes.disconnect(error);
    for (const listener of this.onBroken) listener(error);
    this.onBroken.clear();
    this.answers.disconnect(error);
    this.exports.disconnect();
    this.bootstrap?.release();
    this.backpressure?.progress();
    this.outbox.close();
  }

  /** Tells the peer why, and ends the connection. */
  abort(error: RpcError): void {
    this.outbox.send({ which: "abort", abort: writeException(error) });
    this.disconnect(error);
  }

  /** Runs `task` once the frames that the peer sent together have all been handled. That may be now. */
  afterFlight(task: () => void): void {
    if (!this.#afterFlight?.push(task)) task();
  }

  #endFlight(): void {
    const tasks = this.#afterFlight;
    this.#afterFlight = undefined;
    if (tasks) for (const task of tasks) task();
  }

  async #receive(transport: Transport): Promise<void> {
    const direct = isDirect(transport) ? transport : undefined;
    const { parser } = this;
    let chunks = 0;
    try {
      for (let length = 0; !this.error; this.onTraffic?.(length)) {
        length = this.#take(await transport.receive());
        if (length < 0) break;
        while (!this.#handleFrames(parser, direct ? FRAMES_PER_TURN : Infinity)) {
          this.#afterFlight ??= [];
          await (this.backpressure?.isFull ? this.backpressure.room() : direct?.nextTurn());
        }
        chunks = parser.isInsideFrame ? (chunks + 1) % MAX_FLIGHT_CHUNKS : 0;
        if (chunks > 0) this.#afterFlight ??= [];
        else this.#endFlight();
      }
      parser.end();
      const cause = transport.closure;
      const message = `The peer closed the connection${cause?.reason ? `: ${cause.reason}` : "."}`;
      this.disconnect(
        cause ? toRpcError(Object.assign(new Error(message), cause)) : new RpcError("disconnected", message),
      );
    } catch (thrown) {
      // A first `receive` that throws gets here within the constructor, before anyone can listen for the break.
      defer((error) => this.disconnect(error), toRpcError(thrown));
    }
  }

  /** Gives the length, or -1 at the end. The loop must not keep a chunk while it waits for the next. */
  #take(chunk: Uint8Array | undefined): number {
    if (!chunk) return -1;
    if (isWorkerd) restartJobs();
    this.heartbeat.heard();
    this.parser.push(chunk);
    return chunk.length;
  }

  /** False when reading must pause before the rest of the chunk. */
  #handleFrames(parser: FrameParser, maxFrames: number): boolean {
    try {
      for (let count = 0; !this.error; ) {
        if (count >= maxFrames || this.backpressure?.isFull) return false;
        const frame = parser.next();
        if (!frame) break;
        count += 1 + Math.min(frame.byteLength >> 10, MAX_FRAME_WEIGHT);
        this.#handle(frame);
        runJobs();
      }
    } catch (thrown) {
      this.abort(toRpcError(thrown));
    }
    return true;
  }

  #handle(frame: Reader): void {
    const message = readRoot(frame, Message);
    if (message.which === "call") {
      this.answers.handleCall(message.call ?? blank(Call), frame);
    } else if (message.which === "return") {
      this.questions.handleReturn(message.return ?? blank(Return));
    } else if (message.which === "finish") {
      this.answers.handleFinish(message.finish ?? blank(Finish));
    } else if (message.which === "release") {
      const { id, referenceCount } = message.release ?? blank(Release);
      this.exports.release(id as ExportId, referenceCount);
    } else if (message.which === "resolve") {
      this.imports.handleResolve(message.resolve ?? blank(Resolve));
    } else if (message.which === "bootstrap") {
      this.answers.handleBootstrap((message.bootstrap ?? blank(Bootstrap)).questionId as AnswerId);
    } else if (message.which === "abort") {
      this.disconnect(readAbort(message.abort));
    } else if (message.which === QUIET_PINGS) {
      this.heartbeat.quietPing = this.transport.quietPing?.bind(this.transport);
    } else if (message.which === "unimplemented") {
      this.#handleUnimplemented(message.unimplemented?.as(Message) ?? blank(Message));
    } else if (
      !(message.which === "disembargo"
        ? this.embargoes.handleDisembargo(message.disembargo ?? blank(Disembargo))
        : this.onUnknown?.(message.which))
    ) {
      this.outbox.send({ which: "unimplemented", unimplemented: new AnyPointer(frame, frame.start, undefined) });
    }
  }

  #handleUnimplemented(ours: Message): void {
    if (ours.which === "call" || ours.which === "bootstrap") {
      const question = ours.which === "call" ? ours.call : ours.bootstrap;
      this.questions.handleUnimplemented((question?.questionId ?? 0) as QuestionId);
    } else if (ours.which === "resolve") {
      // A level 0 peer goes on using the promise, and never learns of the capability that we exported for it.
      const cap = ours.resolve?.which === "cap" ? ours.resolve.cap : undefined;
      if (cap?.which === "senderHosted") this.exports.release(cap.senderHosted as ExportId, 1);
      if (cap?.which === "senderPromise") this.exports.release(cap.senderPromise as ExportId, 1);
    } else if (typeof ours.which !== "number") {
      throw protocolError(`it does not implement the message "${ours.which}"`);
    }
  }
}

/** The sizes of a connection's four tables. */
export interface TableSizes {
  /** Our calls that are not over. */
  questions: number;
  /** The peer's calls that are not over. */
  answers: number;
  /** The peer's capabilities that we hold. */
  imports: number;
  /** Our capabilities that the peer holds. */
  exports: number;
}

export function tableSizes({ questions, answers, imports, exports }: Peer): TableSizes {
  return { questions: questions.size, answers: answers.size, imports: imports.size, exports: exports.size };
}

import type { Call as CallMessage, Finish, PromisedAnswer, Return } from "../../generated/rpc.js";
import { Call, type CallListener, newestFirst } from "../capability/call.js";
import { type Capability, NULL_CAPABILITY } from "../capability/capability.js";
import { Client, untypedClient } from "../capability/client.js";
import { RpcError, toRpcError } from "../capability/error.js";
import { runJobs } from "../capability/jobs.js";
import { EMPTY_PAYLOAD, Payload } from "../capability/payload.js";
import type { Reader } from "../wire/reader.js";
import { pin, readPayload, readTarget, writePayload } from "./descriptors.js";
import { overloaded, protocolError, writeException } from "./exception.js";
import { type AnswerId, type ExportId, SparseTable } from "./ids.js";
import type { Peer } from "./peer.js";

/** More than a caller sends in the time that a refusal takes to reach it. */
const MAX_REFUSED = 100_000;

/** A call of the peer's. It owns a count of its Call until the peer finishes, or the results have been sent. */
class Answer implements CallListener {
  call: Call | undefined;
  /** After the Return: the results as they were described, for pipelined calls. The answer owns them. */
  pinned: Payload | undefined;
  resultExports: ExportId[] | undefined;
  /** A tail call's results stay here, for the question that names it. */
  redirected = false;
  taken = false;
  /** It lasts as long as the Call, which calls pipelined on it can keep past the Finish. */
  load = 0;
  /** The part of `load` that was added late: its params were decoded only after a wait for a promise or a write. */
  lateLoad = 0;

  constructor(
    readonly answers: Answers,
    readonly id: AnswerId,
    readonly serial: number,
    public owesReturn: boolean,
  ) {}

  returned(call: Call): void {
    this.answers.sendReturn(this, call);
    this.answers.ended(this);
  }

  canceled(): void {
    this.answers.ended(this);
  }

  afterFlight(task: () => void): void {
    this.answers.peer.afterFlight(task);
  }

  decoded(bytes: number): void {
    if (this.load > 0) this.answers.peer.backpressure?.grew(this, bytes);
  }
}

/** The peer's calls. */
export class Answers {
  readonly table = new SparseTable<AnswerId, Answer>();
  /** Calls that the peer has let go, but that must still arrive, or have calls pipelined on them. Borrowed. */
  readonly lingering = new Map<Answer, Call>();
  /** How many calls have come. */
  made = 0;

  constructor(readonly peer: Peer) {}

  get size(): number {
    return this.table.size;
  }

  handleBootstrap(id: AnswerId): void {
    const call = this.#open(this.#create(id, true), new Call(0n, 0, EMPTY_PAYLOAD, undefined, undefined));
    const { bootstrap } = this.peer;
    const refusal = this.#refusal();
    if (bootstrap && !refusal) call.resolve(Payload.copy(untypedClient, new Client(bootstrap)));
    else call.reject(refusal ?? new RpcError("failed", "This end of the connection offers no bootstrap capability."));
  }

  handleCall(message: CallMessage, frame: Reader): void {
    const { peer } = this;
    const { onlyPromisePipeline, noPromisePipelining, sendResultsTo } = message;
    const answer = this.#create(message.questionId as AnswerId, !onlyPromisePipeline);
    answer.redirected = sendResultsTo.which === "yourself";
    if (!answer.redirected && sendResultsTo.which !== "caller") throw protocolError("a call's results have no home");

    // Read before the answer is in the table, so that a call cannot wait on its own results.
    const target = readTarget(peer, message.target);
    const envelopeBytes = frame.decodedBytes;
    let call: Call;
    try {
      const hint = onlyPromisePipeline
        ? "onlyPromisePipeline"
        : noPromisePipelining
          ? "noPromisePipelining"
          : undefined;
      call = new Call(message.interfaceId, message.methodId, readPayload(peer, message.params), hint, undefined);
      this.#open(answer, call);
      const refusal = this.#refusal();
      if (refusal) {
        call.reject(refusal);
        target.refused(call);
      } else {
        (target === NULL_CAPABILITY ? (peer.dialect.nullTarget ?? target) : target).call(call);
      }
    } finally {
      target.release();
    }

    runJobs();
    if (!call.done) peer.backpressure?.runs(answer, call, frame.byteLength, frame.decodedBytes - envelopeBytes);
  }

  /** Its call has returned or been canceled. */
  ended(answer: Answer): void {
    if (answer.load > 0) this.peer.backpressure?.remove(answer.load, answer.lateLoad);
    if (this.lingering.size > 0) this.lingering.delete(answer);
  }

  handleFinish({ questionId, releaseResultCaps, requireEarlyCancellationWorkaround }: Finish): void {
    // Unknown after `noFinishNeeded`.
    const answer = this.table.get(questionId as AnswerId);
    if (!answer) return;
    this.table.delete(answer.id);
    if (answer.owesReturn) this.#send(answer, { answerId: answer.id, releaseParamCaps: false, which: "canceled" });
    if (answer.call) answer.call.mustArrive = requireEarlyCancellationWorkaround;
    this.#letGo(answer);
    if (releaseResultCaps) this.peer.exports.releaseEach(answer.resultExports);
  }

  /** The caller owns the result. */
  pipelined({ questionId, transform }: PromisedAnswer): Capability {
    const path: number[] = [];
    for (const op of transform) {
      if (op.which === "getPointerField") path.push(op.getPointerField);
      else if (op.which !== "noop") throw protocolError("a transform has an unknown step");
    }
    if (path.length > this.peer.limits.maxPointerDepth) return NULL_CAPABILITY;
    // Pipelined calls may have crossed a Return with `noFinishNeeded`.
    const answer = this.table.get(questionId as AnswerId);
    return answer?.pinned?.capabilityAt(path).dup() ?? answer?.call?.pipelined(path) ?? NULL_CAPABILITY;
  }

  /** The caller owns a count of the result. */
  takeRedirected(id: AnswerId): Call {
    const answer = this.table.get(id);
    if (!answer?.redirected || !answer.call) throw protocolError(`answer ${id} is not that of a tail call`);
    if (answer.taken) throw protocolError(`the results of answer ${id} were taken twice`);
    answer.taken = true;
    answer.call.retain();
    return answer.call;
  }

  sendReturn(answer: Answer, call: Call): void {
    if (!answer.owesReturn || this.peer.error) return;
    const answerId = answer.id;
    if (answer.redirected) {
      this.#send(answer, { answerId, releaseParamCaps: false, which: "resultsSentElsewhere" });
      return;
    }
    try {
      if (!call.results) throw call.error;
      this.#sendResults(answer, call.results);
    } catch (thrown) {
      const error = toRpcError(thrown);
      this.#send(answer, { answerId, releaseParamCaps: false, which: "exception", exception: writeException(error) });
      if (!call.results) return;
      // Calls pipelined on results that could not be sent fail as this one did.
      answer.call = new Call(0n, 0, EMPTY_PAYLOAD, undefined, undefined);
      answer.call.reject(error);
    }
    if (answer.call === call) answer.call = undefined;
    call.release();
  }

  disconnect(error: RpcError): void {
    for (const answer of this.table.clear().sort(newestFirst)) this.#letGo(answer);
    // The peer can make a call wait on its own results, and such a call would hold itself and its params for ever.
    for (const answer of [...this.lingering.keys()].sort(newestFirst)) this.lingering.get(answer)?.abort(error);
  }

  #create(id: AnswerId, owesReturn: boolean): Answer {
    if (this.table.get(id)) throw protocolError(`question id ${id} is already in use`);
    // Refused calls stay until their Finish, and a peer that never sends one must not pile them up.
    const { maxCallsInFlight } = this.peer.limits;
    if (this.size >= maxCallsInFlight + MAX_REFUSED) {
      throw overloaded("The count of unfinished calls", "maxCallsInFlight", maxCallsInFlight);
    }
    return new Answer(this, id, this.made++, owesReturn);
  }

  #open(answer: Answer, call: Call): Call {
    answer.call = call;
    call.listener = answer;
    this.table.add(answer);
    return call;
  }

  #refusal(): RpcError | undefined {
    const { maxCallsInFlight } = this.peer.limits;
    if (this.size <= maxCallsInFlight) return this.peer.backpressure?.refusal();
    return overloaded("The count of calls in flight", "maxCallsInFlight", maxCallsInFlight);
  }

  #sendResults(answer: Answer, payload: Payload): void {
    const { peer } = this;
    const sent: ExportId[] = [];
    const noFinishNeeded = payload.caps.length === 0;
    try {
      const results = writePayload(peer, payload, sent);
      this.#send(answer, { answerId: answer.id, releaseParamCaps: false, noFinishNeeded, which: "results", results });
    } catch (thrown) {
      peer.exports.releaseEach(sent);
      throw thrown;
    }
    if (noFinishNeeded) {
      this.table.delete(answer.id);
    } else {
      answer.resultExports = sent;
      answer.pinned = payload.map((capability) => pin(peer, capability));
    }
  }

  #send(answer: Answer, message: Return.Init): void {
    this.peer.outbox.send({ which: "return", return: message });
    answer.owesReturn = false;
  }

  #letGo(answer: Answer): void {
    const { call, pinned } = answer;
    answer.call = answer.pinned = undefined;
    answer.owesReturn = false;
    call?.release();
    if (call && !call.done) this.lingering.set(answer, call);
    pinned?.release();
  }
}

import type { Return } from "../../generated/rpc.js";
import { Call } from "../capability/call.js";
import type { Capability } from "../capability/capability.js";
import { RpcError, toRpcError } from "../capability/error.js";
import { EMPTY_PAYLOAD } from "../capability/payload.js";
import { isLoopback, readPayload, writeParamDescriptor, writePayload } from "./descriptors.js";
import { overloaded, protocolError, readException } from "./exception.js";
import { type AnswerId, type ExportId, IdTable, type QuestionId, SparseTable } from "./ids.js";
import type { Peer } from "./peer.js";
import { Question } from "./question.js";
import type { RemoteCapability } from "./remote.js";

/** Questions that expect no Return count up from here. Their ids are not reused soon, in case one comes anyway. */
const HIGH_ID = 2 ** 31;

/** Our calls. An id is free again once both its Return and its Finish are past. */
export class Questions {
  readonly #low = new IdTable<QuestionId, Question>();
  readonly #high = new SparseTable<QuestionId, Question>();
  #highCount = 0;
  /** Canceled questions, whose ids stay taken until the peer returns them. */
  #canceled = 0;

  constructor(private readonly peer: Peer) {}

  get size(): number {
    return this.#low.size + this.#high.size;
  }

  /** The caller owns the result. */
  bootstrap(): Capability {
    const call = new Call(0n, 0, EMPTY_PAYLOAD, undefined, undefined);
    if (this.peer.error) {
      call.reject(this.peer.error);
    } else {
      const question = new Question(this.peer, this.#low.nextId, call);
      this.#low.add(question);
      this.peer.outbox.send({ which: "bootstrap", bootstrap: { questionId: question.id } });
      question.attach(call);
    }
    const capability = call.pipelined([]);
    call.release();
    return capability;
  }

  ask(target: RemoteCapability, call: Call): void {
    const { peer } = this;
    if (peer.error) {
      call.reject(peer.error);
      return;
    }
    const onlyPromisePipeline = call.hint === "onlyPromisePipeline";
    const questionId = onlyPromisePipeline ? this.#nextHighId() : this.#low.nextId;
    const sent: ExportId[] = [];
    try {
      const { maxCallsInFlight } = peer.limits;
      if (this.#canceled > maxCallsInFlight) {
        throw overloaded(
          "The count of canceled calls that the peer has not ended",
          "maxCallsInFlight",
          maxCallsInFlight,
        );
      }
      peer.imports.sendReleases();
      peer.outbox.send({
        which: "call",
        call: {
          questionId,
          target: target.target(),
          interfaceId: call.interfaceId,
          methodId: call.methodId,
          params: writePayload(peer, call.params, sent, writeParamDescriptor),
          noPromisePipelining: call.hint === "noPromisePipelining" || call.hint === "stream",
          onlyPromisePipeline,
        },
      });
    } catch (thrown) {
      peer.exports.releaseEach(sent);
      call.reject(toRpcError(thrown));
      target.refused(call);
      return;
    }
    const question = new Question(peer, questionId, call);
    question.paramExports = sent;
    if (onlyPromisePipeline) this.#high.add(question);
    else this.#low.add(question);
    question.attach(call);
  }

  handleReturn(message: Return): void {
    const { peer } = this;
    const question = this.#takeReturn(message.answerId as QuestionId);
    if (!question) return;
    question.needsFinish = !message.noFinishNeeded;
    // Released last: the results may name these very exports.
    const paramExports = message.releaseParamCaps ? question.paramExports : undefined;
    question.paramExports = undefined;

    if (question.finished) {
      // Our Finish has released whatever these results hold.
      this.#forget(question);
    } else if (message.which === "results") {
      const capTable = message.results?.capTable ?? [];
      const results = readPayload(peer, message.results);
      question.resolve(results, (index) => isLoopback(capTable[index], results.caps[index]));
    } else if (message.which === "exception") {
      question.reject(readException(message.exception));
    } else if (message.which === "takeFromOtherQuestion") {
      this.#takeFrom(question, peer.answers.takeRedirected(message.takeFromOtherQuestion as AnswerId));
    } else {
      throw protocolError(`question ${question.id} got a Return of the kind "${message.which}"`);
    }
    peer.exports.releaseEach(paramExports);
  }

  /** The peer did not understand a Call or Bootstrap of ours. */
  handleUnimplemented(id: QuestionId): void {
    const question = this.#takeReturn(id);
    if (!question) return;
    question.needsFinish = false;
    this.peer.exports.releaseEach(question.paramExports);
    if (question.finished) this.#forget(question);
    else question.reject(new RpcError("unimplemented", "The peer does not implement this kind of message."));
  }

  finish(question: Question): void {
    question.finished = true;
    const { redirect } = question;
    question.redirect = undefined;
    redirect?.release();
    if (this.peer.error) return;
    if (question.needsFinish) {
      const releaseResultCaps = !question.returned;
      const requireEarlyCancellationWorkaround = question.mustArrive;
      const finish = { questionId: question.id, releaseResultCaps, requireEarlyCancellationWorkaround };
      this.peer.outbox.send({ which: "finish", finish });
    }
    if (question.returned || question.id >= HIGH_ID) this.#forget(question);
    else this.#canceled++;
  }

  disconnect(error: RpcError): void {
    const questions = [...this.#low.clear(), ...this.#high.clear()];
    for (const question of questions) if (!question.finished) question.reject(error);
  }

  #takeReturn(id: QuestionId): Question | undefined {
    const question = id < HIGH_ID ? this.#low.get(id) : this.#high.get(id);
    // An old peer ignores `onlyPromisePipeline`, and may return after we have forgotten the question.
    if (!question && id >= HIGH_ID) return undefined;
    if (!question || question.returned) throw protocolError(`question ${id} is not waiting for a Return`);
    question.returned = true;
    if (question.finished) this.#canceled--;
    return question;
  }

  /** The peer made a tail call back to us, so our own answer to that is the result. */
  #takeFrom(question: Question, redirect: Call): void {
    const returned = ({ results, error }: Call): void => {
      if (question.finished || this.peer.error) return;
      if (error) question.reject(error);
      if (!results) return;
      const shared = results.map((capability) => capability.dup());
      question.resolve(shared, () => true);
    };
    question.redirect = redirect;
    const answer = redirect.listener;
    if (redirect.done) {
      returned(redirect);
      return;
    }
    redirect.listener = {
      returned(call) {
        answer?.returned(call);
        returned(call);
      },
      canceled: () => answer?.canceled?.(),
      decoded: (bytes) => answer?.decoded?.(bytes),
    };
  }

  #nextHighId(): QuestionId {
    for (;;) {
      const id = (HIGH_ID + (this.#highCount++ % HIGH_ID)) as QuestionId;
      if (!this.#high.get(id)) return id;
    }
  }

  #forget({ id }: Question): void {
    if (id < HIGH_ID) this.#low.delete(id);
    else this.#high.delete(id);
  }
}

// Plays a senseless peer to a live connection: messages of every kind with colliding ids, some of them damaged.

import { Builder } from "../../src/capnp/wire/builder.js";
import { AnyPointer, Connection, type PendingCall } from "../../src/capnp.js";
import { ByteStream, SubstreamCallback } from "../../src/generated/byte-stream.js";
import { type CapDescriptor, Message, type MessageTarget, type Payload } from "../../src/generated/rpc.js";
import { Inbox } from "../../src/transport/inbox.js";
import { checkCause, Dice, eventually, leftOver, tick } from "./dice.js";

const member = <Which extends string, Value>(which: Which, value: Value) =>
  ({ which, [which]: value }) as { which: Which } & Record<Which, Value>;
const ignore = (): void => {};
const { getSubstream, write, end } = ByteStream.methods;
/** Stands for the first entry of a payload's table. */
const FIRST = new SubstreamCallback({} as never);

const builder = new Builder(64 << 10);

function frameOf(message: Message.Init): Uint8Array {
  builder.frame(Message, message);
  return builder.bytes.subarray(builder.start, builder.start + builder.length);
}

/** Writes messages. It mostly keeps to ids that are likely to be live, or a connection would end at its first frame. */
class Babbler {
  #asked = 1;
  readonly #unreturned = [1, 2, 3];
  readonly #promises = [1];

  constructor(private readonly dice: Dice) {}

  message(): Message.Init {
    const { dice } = this;
    const kind = dice.below(40);
    if (kind < 20) return this.#call();
    if (kind < 26) return this.#return();
    if (kind < 31) return member("finish", { questionId: this.#question(), releaseResultCaps: dice.oneIn(2) });
    if (kind < 36) {
      const outcome = dice.oneIn(5) ? member("exception", {}) : member("cap", this.#descriptor());
      return member("resolve", { promiseId: this.#takeFrom(this.#promises), ...outcome });
    }
    const context = member(dice.pick(["senderLoopback", "receiverLoopback"] as const), dice.below(2));
    return dice.pick<() => Message.Init>([
      () => member("release", { id: dice.below(3), referenceCount: dice.below(3) }),
      () => member("bootstrap", { questionId: this.#asked++ }),
      () => member("disembargo", { target: this.#target(), context }),
      () => member("unimplemented", AnyPointer.from(Message, this.message())),
      () => (dice.oneIn(4) ? member("abort", {}) : ({ which: 14 + dice.below(3) } as Message.Init)),
    ])();
  }

  #takeFrom(ids: number[]): number {
    return ids.splice(this.dice.below(ids.length), 1)[0] ?? 4 + this.dice.below(3);
  }

  #question(): number {
    return Math.max(0, this.#asked - 1 - this.dice.below(4));
  }

  #promisedAnswer() {
    const transform = this.dice.oneIn(8) ? [] : [member("getPointerField", 0)];
    return { questionId: this.#question(), transform };
  }

  #target(): MessageTarget.Init {
    if (this.dice.oneIn(2)) return member("promisedAnswer", this.#promisedAnswer());
    return member("importedCap", this.dice.oneIn(12) ? this.dice.below(4) : 0);
  }

  #descriptor(): CapDescriptor.Init {
    const { dice } = this;
    const kind = dice.below(10);
    if (kind < 2) return member("senderHosted", 10 + dice.below(2));
    if (kind < 4) return member("receiverHosted", dice.oneIn(6) ? dice.below(4) : 0);
    if (kind < 7) return member("receiverAnswer", this.#promisedAnswer());
    const id = 1 + dice.below(4);
    if (!this.#promises.includes(id)) this.#promises.push(id);
    return member("senderPromise", id);
  }

  /** The params and the results of getSubstream both have their capability first. */
  #payload(): Payload.Init {
    const content = AnyPointer.from(getSubstream.params, { callback: FIRST, limit: BigInt(this.dice.below(6)) });
    return { content, capTable: [this.#descriptor(), ...this.dice.times(1, () => this.#descriptor())] };
  }

  #call(): Message.Init {
    const { dice } = this;
    const { interfaceId, methodId } = dice.pick([getSubstream, getSubstream, getSubstream, write, end]);
    const call = {
      target: this.#target(),
      interfaceId,
      methodId,
      params: methodId === getSubstream.methodId ? this.#payload() : undefined,
      onlyPromisePipeline: dice.oneIn(6),
      sendResultsTo: { which: dice.oneIn(6) ? "yourself" : "caller" } as const,
      questionId: dice.oneIn(30) ? this.#question() : this.#asked++,
    };
    return member("call", call);
  }

  #return(): Message.Init {
    const { dice } = this;
    const rare = dice.oneIn(2) ? member("exception", {}) : member("takeFromOtherQuestion", this.#question());
    return member("return", {
      answerId: this.#takeFrom(this.#unreturned),
      releaseParamCaps: dice.oneIn(8),
      noFinishNeeded: dice.oneIn(4),
      ...(dice.oneIn(4) ? rare : member("results", this.#payload())),
    });
  }
}

/** Our end: objects whose `limit` parameter chooses what a call does, and calls of our own in flight. */
class Vat {
  readonly disposals: number[] = [];
  readonly waiting: (() => void)[] = [];
  readonly owned: Disposable[] = [];
  unsettled = 0;

  serve(): ByteStream {
    const index = this.disposals.push(0) - 1;
    const later = () => new Promise<void>((resolve) => this.waiting.push(resolve));
    return ByteStream.serve({
      write: later,
      end: ignore,
      getSubstream: ({ callback, limit }) => {
        const given = callback?.$as(ByteStream);
        if (limit === 0n) throw new Error("refused");
        if (limit === 1n) return { substream: given };
        if (limit === 2n) return later().then(() => ({ substream: given }));
        if (limit === 3n && given) return given.getSubstream({ callback, limit: 1n });
        if (limit === 4n && given)
          return { substream: this.watch(given.getSubstream({ limit: 5n })).pipeline.substream };
        return { substream: this.serve() };
      },
      [Symbol.dispose]: () => this.disposals[index]++,
    });
  }

  watch<Pending extends PendingCall<unknown, unknown>>(pending: Pending): Pending {
    this.unsettled++;
    const settled = (): number => this.unsettled--;
    pending.then(settled, settled);
    this.owned.push(pending);
    return pending;
  }

  resume(): void {
    for (const resolve of this.waiting.splice(0)) resolve();
  }
}

export async function run(seed: number): Promise<string> {
  const dice = new Dice(seed);
  const vat = new Vat();
  const inbox = new Inbox();
  const bootstrap = vat.serve();
  const transport = { send: ignore, receive: () => inbox.receive(), close: ignore };
  const limits = dice.oneIn(8) ? { maxCallsInFlight: 3, maxExports: 4 } : {};
  const connection = new Connection(transport, { bootstrap, limits });
  let cause: Error | undefined;
  void connection.closed.then((error) => {
    cause = error;
  });
  const remote = connection.bootstrap(ByteStream);
  const { substream } = vat.watch(remote.getSubstream({ callback: bootstrap.$as(SubstreamCallback) })).pipeline;
  vat.watch(vat.watch(substream.getSubstream()).pipeline.substream.end());
  vat.owned.push(bootstrap, remote);

  const babbler = new Babbler(dice);
  const frames = dice.times(16, () => frameOf(babbler.message()));
  const victim = dice.below(2 * frames.length);
  if (frames[victim]) frames[victim] = dice.oneIn(4) ? dice.damage(frames[victim]) : dice.scratch(frames[victim], 8);
  for (const frame of frames) {
    if (cause) break;
    inbox.push(frame);
    if (!dice.oneIn(4)) continue;
    await tick();
    if (dice.oneIn(2)) vat.resume();
    if (dice.oneIn(4)) vat.owned.splice(dice.below(vat.owned.length), 1)[0]?.[Symbol.dispose]();
    if (dice.oneIn(2)) vat.watch(substream.getSubstream({ limit: BigInt(dice.below(6)) }));
  }
  inbox.end();
  await eventually(() => {
    vat.resume();
    return cause ? vat.unsettled > 0 && "a call has not ended" : "the connection has not ended";
  });
  checkCause(cause);
  await eventually(() => {
    vat.resume();
    for (const owned of vat.owned.splice(0)) owned[Symbol.dispose]();
    const wrong = vat.disposals.find((count) => count !== 1);
    return leftOver({ ...connection.stats() }) || (wrong !== undefined && `a server was disposed of ${wrong} times`);
  });
  return cause?.message === "The peer closed the connection." ? "read to the end" : "aborted";
}

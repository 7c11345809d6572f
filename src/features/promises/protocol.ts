import { NULL_CAPABILITY } from "../../capnp/capability/capability.js";
import type { Serializer } from "../../clone/serializer.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { KeptResult } from "../../generated/kept-results.js";
import { NO_EXCHANGE } from "../../jsrpc/jsvalue/exchange.js";
import { mismatched } from "../../jsrpc/jsvalue/external-type.js";
import { IncomingValue } from "../../jsrpc/jsvalue/incoming.js";
import type { OutgoingValue } from "../../jsrpc/jsvalue/outgoing.js";
import { ReceivedStubs } from "../../jsrpc/stubs/received.js";
import { StubReference } from "../../jsrpc/stubs/stub.js";
import { ValueServer } from "../../jsrpc/stubs/target-server.js";
import { dispose } from "../../platform/dispose.js";
import { Awaited, allOf, filled } from "./awaited.js";
import { Slot } from "./program.js";

// What a caller and a relay say to each other. docs/protocol.md has it in words.

/** The method of any binding that gives a relay. */
export const RELAY = "capnp-jsrpc:relay";
/** Read on a target of a relay, it answers once the earlier calls there have been passed on. */
export const PASSED = "capnp-jsrpc:passed";

/** Host objects that only a relay reads. */
const AWAITED_TAG = 0x4a02;
const SLOT_TAG = 0x4a03;

/** An Awaited goes as two stubs: where the callee keeps the value, and a function that gives it from here. */
export function writeMarker(value: object, out: Serializer, sending: OutgoingValue): boolean {
  if (value instanceof Slot) {
    out.beginHostObject(SLOT_TAG);
    out.writeVarint(value.index);
    return true;
  }
  if (!(value instanceof Awaited)) return false;
  out.beginHostObject(AWAITED_TAG);
  const ask = async (): Promise<unknown> => {
    await allOf([value]);
    // The result takes over the copies of its stubs.
    return filled(value, []);
  };
  const stub = (cap: JsRpcTarget) => ({ which: "rpcTarget", rpcTarget: { cap } }) as const;
  sending.add(value, { send: () => stub(value.pipeline?.dup() ?? new JsRpcTarget(NULL_CAPABILITY)) });
  return sending.add(value, { send: (_, __, context) => stub(new ValueServer(ask, false, context).serve()) });
}

export function readMarker(tag: number, receiving: IncomingValue): object | undefined {
  if (tag === SLOT_TAG) return new Slot(receiving.input.readVarint());
  if (tag !== AWAITED_TAG) return undefined;
  const { context } = receiving;
  const awaited = new Awaited();
  receiving.stubs.own(awaited);
  const [pipeline, asked] = [receiving.take(), receiving.take()].map((external) => {
    if (external.which !== "rpcTarget") throw mismatched("a promise", external);
    return external.rpcTarget.cap ?? new JsRpcTarget(NULL_CAPABILITY);
  });
  const caller = new StubReference(asked.dup(), context, "");
  const read = pipeline.$as(KeptResult).read({});
  awaited.own(caller);
  awaited.own({ dispose: () => read[dispose]() });
  read.onReturn((error, results) => {
    if (awaited.state !== "pending") return;
    // The call failed, or its value is not to be had here. Either way the caller knows what is to happen.
    if (!results?.result) {
      const answer = caller.invoke([], []);
      awaited.own(answer);
      const { reasons } = context.settings;
      // The caller of a batch cannot be asked.
      const explain = (thrown: unknown): never => {
        throw error && reasons.wasThrown(error) ? reasons.fromException(error) : thrown;
      };
      awaited.follow(answer.promise().catch(explain));
      return;
    }
    const stubs = new ReceivedStubs("an argument of", [], context);
    try {
      const { externals, v8Serialized } = results.result;
      const value = new IncomingValue(externals, NO_EXCHANGE, context, stubs);
      const decoded = value.decode(v8Serialized);
      // One result may be named many times, and each of them is a copy.
      const holder = { heldBytes: 2 * (value.weight + v8Serialized.length) };
      context.scope.activity.account?.grew(holder, holder.heldBytes);
      awaited.own({ dispose: () => (holder.heldBytes = 0) });
      awaited.fulfill(decoded);
    } catch (thrown) {
      awaited.reject(thrown);
    }
    stubs.disposeAll();
  });
  return awaited;
}

import type { Capability } from "../../capnp/capability/capability.js";
import { isPlainObject } from "../../clone/built-ins.js";
import type { Holder } from "../activity.js";
import type { IncomingCall } from "../calls/incoming-call.js";
import type { Steps } from "../feature.js";
import { releaseClients } from "../jsvalue/outgoing.js";
import type { ConnectionAccount } from "./account.js";
import { LIGHT_BYTES } from "./budget.js";

// How a connection's account hears of its calls.

/** The engine counts this much for each running call, whatever its arguments. */
const SMALL_BYTES = 1024;
/** What a method's own state and its session take. */
const METHOD_BYTES = 4096;

/** A result's holder lives as long as what serves that result. */
const resultHolders = new WeakMap<Capability, Holder>();

function accountOf({ context }: IncomingCall): ConnectionAccount | undefined {
  return context.scope.activity.account as ConnectionAccount | undefined;
}

/** Stands around all the features of a server, some of which keep a call waiting with its arguments. */
export function weighing({ serveCall, sendResult }: Steps): Partial<Steps> {
  return {
    serveCall(call) {
      const served = serveCall(call) as Promise<unknown> | undefined;
      const account = served && accountOf(call);
      if (account) whileRunning(call, served, account);
      return served;
    },
    sendResult(call, results, result) {
      const size = results.result?.v8Serialized?.length ?? 0;
      const account = size > LIGHT_BYTES ? accountOf(call) : undefined;
      // A small call can ask for much, and what has been sent cannot be taken back from a peer that does not read.
      if (account && account.roomFor(size) < 0) {
        releaseClients([results] as never);
        call.call.reject(call.context.settings.reasons.toException(account.refusal()));
        return;
      }
      const capability = results.callPipeline?.$capability;
      // A plain object stays for the calls that may be pipelined on it, and may hold the arguments.
      const bytes = capability && isPlainObject(result) ? 2 * size : 0;
      if (capability && bytes > SMALL_BYTES) keepWith(capability, bytes + Math.min(call.weight, 8 * bytes), call);
      sendResult(call, results, result);
    },
  };
}

function keepWith(capability: Capability, bytes: number, call: IncomingCall): void {
  const holder = {
    get heldBytes(): number {
      return capability.isAlive() ? bytes : 0;
    },
  };
  resultHolders.set(capability, holder);
  accountOf(call)?.grew(holder, bytes);
}

function whileRunning(call: IncomingCall, served: Promise<unknown>, account: ConnectionAccount): void {
  const { weight } = call;
  const backpressure = weight > SMALL_BYTES ? account.peer?.backpressure : undefined;
  // The engine counts the frame, which stands for the contents.
  let load = weight;
  const unload = (): void => {
    backpressure?.remove(load, 0);
    load = 0;
  };
  if (backpressure) {
    backpressure.add(load);
    served.then(unload, unload);
    account.moved(load);
  }
  // The method runs on with its arguments. If it never ends, its promise is collected, and the holder with that.
  call.onCancel(() => {
    unload();
    const holder = { heldBytes: weight + call.encodedBytes + METHOD_BYTES };
    const end = (): void => {
      holder.heldBytes = 0;
    };
    served.then(end, end);
    account.grew(holder, holder.heldBytes);
  });
}

import type { Serializer } from "../../clone/serializer.js";
import { AbortTrigger } from "../../generated/flows.js";
import type { Steps } from "../../jsrpc/feature.js";
import { mismatched, type OutgoingExternal } from "../../jsrpc/jsvalue/external-type.js";
import type { IncomingValue } from "../../jsrpc/jsvalue/incoming.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import type { Flows } from "./flows.js";
import { receiveSignal, SignalLink } from "./signals.js";

const NEVER_ABORTS = 1;

/** What a signal needs alive in order to fire. That of a Request follows another only while the Request lives. */
export const signalOwners = new WeakMap<AbortSignal, object>();

/** A signal that has aborted is only a value. */
export function writeSignal(signal: AbortSignal, out: Serializer, steps: Steps): OutgoingExternal | undefined {
  const { aborted, reason } = signal;
  out.beginHostObject(HostTag.abortSignal);
  out.writeVarint(aborted ? 1 : 0);
  out.writeVarint(0);
  out.writeValue(aborted ? steps.errorToSend(reason) : undefined);
  if (aborted) return undefined;
  let link: SignalLink | undefined;
  return {
    send(index, exchange, context) {
      const { handle, inlet } = (exchange as Flows).open("signal", index, undefined);
      link = new SignalLink(signal, signalOwners.get(signal), inlet.$as(AbortTrigger), context);
      return handle ? { abortSignal: handle } : { which: "abortTrigger" };
    },
    sentOnStub: () => link?.releaseWhenUnused(),
    undelivered: () => link?.release(),
  };
}

export function readSignal(value: IncomingValue): AbortSignal {
  const { input } = value;
  const aborted = input.readVarint() !== 0;
  const flag = input.readVarint();
  const reason = input.readValue();
  if (aborted) return AbortSignal.abort(reason);
  if (flag === NEVER_ABORTS) return new AbortController().signal;
  const external = value.take();
  if (external.which !== "abortSignal" && external.which !== "abortTrigger")
    throw mismatched("an AbortSignal", external);
  const { signal, trigger } = receiveSignal(value.context, value.exchange);
  const handle = external.which === "abortSignal" ? external.abortSignal : undefined;
  (value.exchange as Flows).connect("signal", value.index, handle, trigger);
  return signal;
}

import type { Serializer } from "../../clone/serializer.js";
import { AbortSignal as AbortSignalHandle, AbortTrigger } from "../../generated/js-rpc.js";
import { receiveSignal, SignalLink } from "../externals/signals.js";
import { mismatched, type OutgoingExternal, type Receiving } from "./external-type.js";
import { signalOwners } from "./host-types/request.js";
import { HostTag } from "./host-types/tags.js";

const NEVER_ABORTS = 1;

/** A signal that has aborted is only a value. */
export function writeSignal(signal: AbortSignal, out: Serializer): OutgoingExternal | undefined {
  const { aborted, reason } = signal;
  out.beginHostObject(HostTag.abortSignal);
  out.writeVarint(aborted ? 1 : 0);
  out.writeVarint(0);
  out.writeValue(reason);
  if (aborted) return undefined;
  let link: SignalLink | undefined;
  return {
    send(index, exchange, context) {
      const { handle, inlet } = exchange.open("signal", index, undefined);
      link = new SignalLink(signal, signalOwners.get(signal), inlet.$as(AbortTrigger), context);
      return handle ? { abortSignal: handle.$as(AbortSignalHandle) } : { which: "abortTrigger" };
    },
    sentOnStub: () => link?.releaseWhenUnused(),
    undelivered: () => link?.release(),
  };
}

export function readSignal(value: Receiving): AbortSignal {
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
  value.exchange.connect("signal", value.index, handle, trigger);
  return signal;
}

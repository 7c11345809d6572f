import type { External } from "../../generated/js-rpc.js";
import type { Feature } from "../../jsrpc/feature.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { bindingOf, serviceProxy } from "../../jsrpc/stubs/proxies.js";
import { streams } from "../streams/feature.js";
import { handleOf, OpaqueHandle, readOpaqueHandle } from "./channel-token.js";
import { refuseByName } from "./names.js";
import { readR2, writeR2 } from "./r2.js";
import { ReceivedService } from "./service-stub.js";

/** What only a Worker makes: R2's objects, service stubs, and other bindings as values. It brings `streams`. */
export const workerValues: Feature = {
  name: "workerValues",
  needs: [streams],
  extend: (next) => ({
    writeValue: (value, out) => writeR2(value, out) || next.writeValue(value, out),
    readValue: (tag, input) => readR2(tag, input) ?? next.readValue(tag, input),
    refuseTag: (tag) => next.refuseTag?.(tag) ?? refuseByName(tag),
    writeExternal(value, out, sending) {
      const handle = handleOf(value);
      return handle ? sending.add(value, OpaqueHandle.write(handle, out)) : next.writeExternal(value, out, sending);
    },
    readExternal(tag, receiving) {
      if (tag === HostTag.wrappedBinding || tag === HostTag.actorClass) return readOpaqueHandle(receiving, tag);
      if (tag !== HostTag.serviceStub) return next.readExternal(tag, receiving);
      const { context, stubs } = receiving;
      const service = new ReceivedService(readOpaqueHandle(receiving, tag), context, stubs.role === "an argument of");
      stubs.own(service);
      return serviceProxy(service);
    },
    receiveResult(result, results, stubs) {
      const hasTokens = results.result?.externals.some(isServiceToken);
      if (hasTokens && results.callPipeline) ReceivedService.locateIn(result, results.callPipeline);
      // A service stub has a disposer of its own.
      if (!hasTokens || !bindingOf(result)) next.receiveResult(result, results, stubs);
    },
  }),
};

function isServiceToken({ which }: External): boolean {
  return which === "subrequestChannelToken" || which === "delayedSubrequestChannelToken";
}

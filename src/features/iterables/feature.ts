import { ResultStubs } from "../../jsrpc/calls/incoming-call.js";
import type { Feature } from "../../jsrpc/feature.js";
import type { OutgoingExternal } from "../../jsrpc/jsvalue/external-type.js";
import type { StubWriter } from "../../jsrpc/jsvalue/outgoing.js";
import { abandonValue } from "../../jsrpc/jsvalue/outgoing.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { OutgoingStubs } from "../../jsrpc/stubs/ownership.js";
import { callDetails, operationOf } from "../current-call/feature.js";
import { iterateResult, RemoteIterator } from "./iterate.js";
import { IteratorTarget } from "./iterator-target.js";
import type { IterableSource } from "./sendable.js";
import { asSendable, isIterable } from "./sendable.js";

const SPENT = "An iterator that has been read cannot be sent again. To retry the call, put a new one in call.args.";

/** Generators and other async iterables in arguments and results, and `for await` over stubs and calls. */
export const iterables: Feature = {
  name: "iterables",
  needs: [callDetails],
  extend: (next) => ({
    sendable: (value) => asSendable(next.sendable(value)),
    // It comes last, since a stream is an async iterable too.
    writeExternal(value, out, sending) {
      if (next.writeExternal(value, out, sending)) return true;
      if (!isIterable(value)) return false;
      out.beginHostObject(HostTag.stub);
      return sending.add(value, externalOf(value, sending.stubs));
    },
    abandonExternal(value, stubs) {
      if (next.abandonExternal(value, stubs)) return true;
      if (isIterable(value)) externalOf(value, stubs).abandon?.();
      return isIterable(value);
    },
    iterate: (source, options) =>
      "promise" in source ? iterateResult(source, options) : new RemoteIterator(source, options),
  }),
};

function externalOf(source: IterableSource, stubs: StubWriter): OutgoingExternal {
  const { context } = stubs;
  const abandon = (item: unknown): void => abandonValue(item, new OutgoingStubs("returned", context));
  return stubs.surrogate(source, () => {
    const origin = stubs instanceof ResultStubs ? operationOf(stubs.call) : undefined;
    const target = new IteratorTarget(source, context, origin, abandon);
    const isReusable = (): boolean => {
      if (IteratorTarget.isUntouched(target)) return true;
      // A second receiver would get what is left of it, and take that for the whole.
      if ("next" in source) throw new TypeError(SPENT);
      return false;
    };
    return { target, isReusable };
  });
}

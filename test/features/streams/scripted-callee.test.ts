import { connectOver } from "capnp-jsrpc";
import { Client, Connection } from "capnp-jsrpc/capnp";
import { expect, test } from "vitest";
import { PromiseCapability } from "../../../src/capnp/capability/promise.js";
import { SubstreamCallback } from "../../../src/generated/byte-stream.js";
import { ExternalPusher, StreamCanceler } from "../../../src/generated/flows.js";
import { JsRpcTarget } from "../../../src/generated/js-rpc.js";
import { EventDispatcher, WorkerdBootstrap } from "../../../src/generated/worker.js";
import { expectEmpty, settle, textOf, wires } from "../../support/link.js";

// A callee written against the schemas alone, which can do what our own never does.

const ONE_STREAM = Uint8Array.of(0xff, 15, 0x5c, 3);

/** Its one method returns a stream that never ends. `tie` gets that stream's sink, and may give its canceler. */
function streamingCallee(tie) {
  const call = ({ resultsStreamHandler }) => {
    const { source, sink } = resultsStreamHandler.externalPusher.$as(ExternalPusher).pushByteStream().pipeline;
    const readableStream = { stream: source, canceler: tie(sink) };
    return { result: { v8Serialized: ONE_STREAM, externals: [{ readableStream }] } };
  };
  const jsRpcSession = (_, context) => {
    context.setPipeline({ topLevel: JsRpcTarget.serve({ call }) });
    return new Promise(() => {});
  };
  const bootstrap = WorkerdBootstrap.serve({
    startEvent: () => ({ dispatcher: EventDispatcher.serve({ jsRpcSession }) }),
  });
  const { near, far, cut } = wires();
  new Connection(far, { bootstrap });
  return { api: connectOver(near), cut };
}

test.each([
  ["its canceler", (sink) => sink.$as(StreamCanceler)],
  [
    "the callback of a substream",
    (sink) => {
      const promise = new PromiseCapability();
      const { substream } = sink.getSubstream({
        callback: new Client(promise).$as(SubstreamCallback),
        limit: 9n,
      }).pipeline;
      promise.resolve(substream.$capability.dup());
    },
  ],
  [
    "what follows a substream",
    (sink) => {
      const callback = SubstreamCallback.serve({ reachedLimit: () => ({ next: substream }) });
      const { substream } = sink.getSubstream({ callback, limit: 0n }).pipeline;
    },
  ],
])("a stream fails with its connection, though the peer has made it hold itself as %s", async (_, tie) => {
  const { api, cut } = streamingCallee(tie);
  const text = textOf(await api.download());
  for (let turn = 0; turn < 10; turn++) await settle();
  cut();
  await expect(text).rejects.toMatchObject({ retryable: true });
  await expectEmpty(api);
});

import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../capnp/capability/client.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import { ByteStream } from "../../generated/byte-stream.js";
import {
  AbortTrigger,
  ExternalPusher,
  InputStream,
  AbortSignal as SignalHandle,
  StreamSink,
} from "../../generated/flows.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { dispose } from "../../platform/dispose.js";
import { serialize } from "../../presets/serialize.js";
import type { Scene } from "../network/scene.js";
import { RawExternal, type WireCall, type WireCaller } from "./wire-caller.js";

/** A case that is played on the Cap'n Proto layer, and so only with this library as the caller. */
export interface WireCase {
  readonly name: string;
  readonly description: string;
  /** What `play` does, for the report. */
  readonly listing: readonly string[];
  /** Makes calls labelled 1, 2, 3 and so on, which must be logged in that order, and returns how many. */
  play(caller: WireCaller, root: JsRpcTarget, scene: Scene): Promise<number>;
}

/** Time for a peer to go wrong. One that is right may wait all through it, so its end is no failure. */
const OPPORTUNITY_MS = 60;
const opportunity = (call: WireCall) => Promise.race([call, sleep(OPPORTUNITY_MS)]);

type Flow = "stream" | "signal";

/** Sends a value whose stream or signal does not exist yet. `connect` then opens it, and uses it to its end. */
function sendEarly(caller: WireCaller, root: JsRpcTarget, label: string, flow: Flow) {
  const promise = caller.protocol === "pusher" ? new PromiseCapability() : undefined;
  const signal = promise ? { abortSignal: new SignalHandle(promise) } : { which: "abortTrigger" as const };
  const call =
    flow === "stream"
      ? caller.call(
          root,
          "read",
          label,
          new RawExternal(HostTag.readableStream, { readableStream: { stream: promise && new InputStream(promise) } }),
        )
      : caller.call(root, "watch", label, new RawExternal(HostTag.abortSignal, signal));

  const open = (): Client => {
    if (!promise)
      return call.pipeline.paramsStreamSink.$as(StreamSink).startStream({ externalIndex: 0 }).pipeline.stream;
    const pusher = root.$as(ExternalPusher);
    const pushed = flow === "stream" ? pusher.pushByteStream().pipeline : pusher.pushAbortSignal().pipeline;
    promise.resolve(("source" in pushed ? pushed.source : pushed.signal).$capability.dup());
    return "sink" in pushed ? pushed.sink : pushed.trigger;
  };
  const connect = async (): Promise<void> => {
    const inlet = open();
    if (flow === "signal") {
      inlet.$as(AbortTrigger).abort({ reason: { v8Serialized: serialize("stop") } });
      await call;
      return;
    }
    const sink = inlet.$as(ByteStream);
    await sink.write({ bytes: new TextEncoder().encode(label) });
    sink.end();
    const read = await caller.resultOf(call);
    if (read instanceof Uint8Array && new TextDecoder().decode(read) === label) return;
    throw new Error(`Call ${label} did not read the bytes of its own stream.`);
  };
  return { connect };
}

function latePush(name: string, description: string, flows: Flow[]): WireCase {
  const last = String(flows.length + 2);
  return {
    name: `late-push/${name}`,
    description,
    listing: [
      'b.record("1")',
      ...flows.map(
        (flow, index) => `b.${flow === "stream" ? "read" : "watch"}("${index + 2}", ${flow} not yet opened)`,
      ),
      `b.record("${last}")`,
      `after up to ${OPPORTUNITY_MS} ms, push or start each stream and signal, the last one first`,
    ],
    async play(caller, root) {
      caller.call(root, "record", "1");
      const early = flows.map((flow, index) => sendEarly(caller, root, String(index + 2), flow));
      const behind = caller.call(root, "record", last);
      await opportunity(behind);
      await Promise.all([behind, ...early.reverse().map(({ connect }) => connect())]);
      return flows.length + 2;
    },
  };
}

const promisedStub = (promise: PromiseCapability) =>
  new RawExternal(HostTag.stub, { rpcTarget: { cap: new JsRpcTarget(promise) } });

/** For a server that is right to answer nothing while its frames are held. */
const CATCH_UP_MS = 2000;

/** Two round trips. However slow the server is, it has then done what earlier frames, and its replies, set off. */
async function caughtUp(caller: WireCaller, root: JsRpcTarget, scene: Scene): Promise<void> {
  const late = sleep(CATCH_UP_MS, undefined, { ref: false });
  for (let trip = 0; trip < 2; trip++) {
    const answered = scene.seen(({ kind, path }) => kind === "return" && path === "log");
    caller.call(root, "log");
    await Promise.race([answered, late]);
  }
}

/** The server calls a promise of ours, which then resolves to an object of its own. */
function embargo(name: string, description: string, early: number, chained: boolean): WireCase {
  const labels = Array.from({ length: early }, (_, index) => String(index + 1));
  const late = String(early + 1);
  return {
    name: `embargo/${name}`,
    description,
    listing: [
      's = await b.echo("s", an unresolved promise of the caller)',
      ...labels.map((label) => `s.record("${label}")  // the server sends it on to the promise; it is held on the way`),
      `resolve the promise to ${chained ? "a second promise, and that to " : ""}b, which the server hosts`,
      `s.record("${late}")  // the server must keep it back until its Disembargo has been round`,
      `after up to ${OPPORTUNITY_MS} ms, let the held calls go on`,
    ],
    async play(caller, root, scene) {
      const promise = new PromiseCapability();
      const stub = await caller.stubOf(caller.call(root, "echo", "s", promisedStub(promise)));
      scene.hold();
      let forwarded = 0;
      const onTheirWay = scene.seen(({ kind, path }) => kind === "call" && path === "record" && ++forwarded === early);
      const calls = labels.map((label) => caller.call(stub, "record", label));
      // A server may as well keep the calls until the promise resolves.
      await Promise.race([onTheirWay, sleep(10 * OPPORTUNITY_MS, undefined, { ref: false })]);
      await caughtUp(caller, root, scene);
      const last = chained ? new PromiseCapability() : promise;
      if (chained) promise.resolve(last.dup());
      last.resolve(root.$capability.dup());
      const overtaken = scene.seen(({ kind, path }) => kind === "return" && path === "record");
      calls.push(caller.call(stub, "record", late));
      await Promise.race([overtaken, sleep(OPPORTUNITY_MS)]);
      await caughtUp(caller, root, scene);
      scene.release();
      await Promise.all(calls);
      return early + 1;
    },
  };
}

/** What the protocol allows, and stubs never do. */
export const WIRE_CASES: readonly WireCase[] = [
  latePush("stream", "A call whose stream is opened after it has arrived keeps its place.", ["stream"]),
  latePush("signal", "A call whose signal is opened after it has arrived keeps its place.", ["signal"]),
  latePush("reversed", "Calls keep their order when their externals are opened in reverse.", [
    "stream",
    "signal",
    "stream",
  ]),
  embargo(
    "one-call",
    "When a promise resolves to the server's own object, a new call waits for the one on its way.",
    1,
    false,
  ),
  embargo("several-calls", "An embargo covers all the calls that are on their way.", 4, false),
  embargo("chained-promises", "An embargo holds when a promise resolves by way of another.", 2, true),
  {
    name: "externals/promised-stub",
    description: "Plain calls do not overtake a call with a stub that is still a promise.",
    listing: ['b.record("1", an unresolved promise of the caller)', 'b.record("2")', "resolve the promise"],
    async play(caller, root) {
      const promise = new PromiseCapability();
      const calls = [caller.call(root, "record", "1", promisedStub(promise)), caller.call(root, "record", "2")];
      await opportunity(calls[1]);
      promise.resolve(JsRpcTarget.serve({}).$capability);
      await Promise.all(calls);
      return 2;
    },
  },
  {
    name: "cancellation/finish-before-return",
    description: "Cancelling a running call with a Finish leaves the calls around it in order.",
    listing: [
      'p = b.create("1", "4")',
      'await b.record("2")',
      'b.record("3")',
      "send a Finish for p, which has not returned",
      'b.record("4")',
      'b.record("5")',
    ],
    async play(caller, root) {
      const held = caller.call(root, "create", "1", "4");
      await caller.call(root, "record", "2");
      const before = caller.call(root, "record", "3");
      held[dispose]();
      await Promise.all([before, caller.call(root, "record", "4"), caller.call(root, "record", "5")]);
      return 5;
    },
  },
];

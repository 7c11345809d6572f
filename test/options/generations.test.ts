import { WorkerEntrypoint } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { expectEmpty, streamOf, textOf } from "../support/link.js";
import { current, dualGateOff, dualGateOn, optionsFor, sink } from "../support/releases.js";

const gate = (on: boolean) => ({ autogates: { "rpc-use-external-pusher": on } });

const worker = `
  import { WorkerEntrypoint, DurableObject } from "cloudflare:workers";
  export class Room extends DurableObject {}
  export default class extends WorkerEntrypoint {
    add(a, b) { return a + b; }
    text(stream) { return new Response(stream).text(); }
    download() { return new Response("down").body; }
    endless() { return new ReadableStream({ async pull(c) { await scheduler.wait(1); c.enqueue(new Uint8Array(9)); } }); }
    hang() { return scheduler.wait(60_000); }
    async relay(stream, signal, callback) {
      const text = await new Response(await callback(stream)).text();
      return new Response(text + signal.aborted).body;
    }
    handles() { return { service: this.ctx.exports.default({ props: { n: 7 } }), actor: this.ctx.exports.Room({}) }; }
    props() { return this.ctx.props; }
    async open({ service, actor }) { return [await service.props(), Object.prototype.toString.call(actor)]; }
  }`;

async function start(release) {
  const workerd = await startWorkerd({ ...optionsFor(release), modules: { worker }, entrypoints: ["default"] });
  onTestFinished(workerd.stop);
  return workerd;
}

test.each([
  [sink, true],
  [current, false],
])("against $name, the wrong gate fails only calls with streams, and says how to set it", async (release, on) => {
  using api = connect((await start(release)).addresses.default, gate(on));
  const advice = `autogates: { "rpc-use-external-pusher": ${!on} }`;
  await expect(api.text(streamOf("up"))).rejects.toThrow(advice);
  await expect(api.add(1, 2, new AbortController().signal)).rejects.toThrow(advice);
  await expect(api.download()).rejects.toThrow(advice);
  expect(await api.add(1, 2)).toBe(3);
  await expectEmpty(api);
});

class Relay extends WorkerEntrypoint {
  async relay(stream, signal, callback) {
    return streamOf(await textOf(await callback(stream)), String(signal.aborted));
  }
}

async function serveRelay(on) {
  const server = await serve(Relay, gate(on));
  onTestFinished(() => server.close());
  return server.address;
}

test.each([
  ["Node", serveRelay],
  ["workerd", async (on) => (await start(on ? dualGateOn : dualGateOff)).addresses.default],
])(
  "the gate rolls from off to on, one end at a time, under calls to %s, and nothing is lost",
  async (_, startCallee) => {
    const callees = [await startCallee(false), await startCallee(true)];
    // The caller first, and then the callee first. Each step's calls are still running when the next begins.
    const steps = [
      [false, 0],
      [true, 0],
      [true, 1],
      [false, 0],
      [false, 1],
      [true, 1],
    ];
    const bindings = steps.map(([on, callee]) => connect(callees[callee], gate(on)));
    let api = bindings[0];
    let sent = 0;
    const received = [];
    const flow = async () => {
      while (sent < 60 * steps.length) {
        const number = sent++;
        api = bindings[Math.floor(number / 60)];
        const reply = await api.relay(streamOf(`${number} `), new AbortController().signal, (stream) => stream);
        received[number] = await textOf(reply);
      }
    };
    await Promise.all(Array.from({ length: 8 }, flow));
    expect(received).toEqual(Array.from({ length: sent }, (_, number) => `${number} false`));
    await expectEmpty(...bindings);
    for (const binding of bindings) binding[Symbol.dispose]();
  },
);

test("a service stub can be called, an actor class is opaque, and both work when sent back", async () => {
  using api = connect((await start(current)).addresses.default);
  const handles = await api.handles();
  expect([await handles.service.props(), handles.actor.type]).toEqual([{ n: 7 }, "Durable Object class"]);
  expect(await api.open(handles)).toEqual([{ n: 7 }, "[object DurableObjectClass]"]);
  handles[Symbol.dispose]();
  await expectEmpty(api);
});

test.each([sink, current])("killing $name mid-stream fails the stream and the call as retryable", async (release) => {
  const workerd = await start(release);
  using api = connect(workerd.addresses.default, gate(release === current));
  const hanging = api.hang().catch((error) => error);
  const stream = await api.endless();
  const reader = stream.getReader();
  await reader.read();
  reader.releaseLock();
  await workerd.stop();
  await expect(stream.pipeTo(new WritableStream())).rejects.toMatchObject({ retryable: true });
  expect(await hanging).toMatchObject({ retryable: true });
  await expectEmpty(api);
});

import { connectOver, http, streams } from "capnp-jsrpc/client";
import { afterAll, describe, expect, test } from "vitest";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { eventually } from "../support/eventually.js";
import { expectEmpty, failure, streamOf, textOf } from "../support/link.js";
import { newestFlags, optionsFor, releases } from "../support/releases.js";
import { tunnelTo } from "./tunnel.js";

const worker = `
import { RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
let disposals = 0;
class Witness extends RpcTarget { [Symbol.dispose]() { disposals++; } }
const VALUES = {
  readable: () => new Response("abc").body,
  writable: () => new WritableStream(),
  signal: () => new AbortController().signal,
  headers: () => new Headers({ a: "b" }),
};
class Session extends RpcTarget {
  value(kind) { return [VALUES[kind](), new Witness()]; }
  async give(callback, kind) { await callback(VALUES[kind]()); }
  disposals() { return disposals; }
  echo(value) { return value; }
}
export class Service extends WorkerEntrypoint {
  session() { return new Session(); }
  async lend(callback) { await callback(new Witness()); }
  disposals() { return disposals; }
  service() { return { self: this.env.SELF }; }
}
export default { fetch: () => new Response() };`;

describe.each(releases)("a page's entry against workerd ($name)", async (release) => {
  const extra = { bindings: ['(name = "SELF", service = "main")'] };
  const workerd = await startWorkerd({
    ...optionsFor(release, [...newestFlags, "experimental"]),
    modules: { "worker.js": worker },
    entrypoints: ["Service"],
    extra,
  });
  afterAll(() => workerd.stop());
  const open = (options) => connectOver(() => tunnelTo(workerd.addresses.Service), options);

  test.each([
    ["readable", "streams"],
    ["writable", "streams"],
    ["signal", "streams"],
    ["headers", "http"],
  ])("a %s that it is sent fails that call, names %s, and leaves nothing behind", async (kind, feature) => {
    using api = open();
    {
      using session = await api.session();
      const before = await session.disposals();
      expect((await failure(session.value(kind))).message).toContain(`needs the feature "${feature}"`);
      await eventually(async () => expect(await session.disposals()).toBe(before + 1));
      expect((await failure(session.give(() => {}, kind))).message).toContain(`needs the feature "${feature}"`);
    }
    await expectEmpty(api);
  });

  test("a Worker's disposer runs though the callback that it was lent to has thrown", async () => {
    using api = open({});
    const before = await api.disposals();
    await failure(api.lend(() => Promise.reject(new Error("no"))));
    await eventually(async () => expect(await api.disposals()).toBe(before + 1));
  });

  test("a service stub names workerValues", async () => {
    using api = open({ features: [http] });
    expect((await failure(api.service())).message).toContain('needs the feature "workerValues"');
    await expectEmpty(api);
  });

  test.each(release.accepts)("with streams alone, a stream goes there and back (pusher: %s)", async (pushes) => {
    using api = open({ features: [streams], autogates: { "rpc-use-external-pusher": pushes } });
    using session = api.session();
    expect(await textOf(await session.echo(streamOf("a", "b")))).toBe("ab");
  });
});

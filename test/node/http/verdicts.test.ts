import { bind, onBroken, RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { deferred, failure, linked, textOf } from "../../support/link.js";

const endless = () => new ReadableStream({ start: (controller) => controller.enqueue(Uint8Array.of(1)) });

class Session extends RpcTarget {
  count = 0;
  disposer = vi.fn();
  increment() {
    return ++this.count;
  }
  [Symbol.dispose]() {
    this.disposer();
  }
}

class Api extends WorkerEntrypoint {
  session() {
    return new Session();
  }
  stream() {
    return endless();
  }
  never() {
    return new Promise(() => {});
  }
  fetch() {
    return new Response(endless());
  }
  note(name) {
    const before = structuredClone(this.ctx.props);
    this.ctx.props.user = name;
    this.ctx.props.roles?.push(name);
    return before;
  }
}

async function served(options) {
  const warnings = [];
  const server = await serve(Api, {
    webSocket: true,
    onWarning: ({ cause }) => warnings.push(cause.message),
    ...options,
  });
  const bindings = [];
  onTestFinished(() => {
    for (const binding of bindings) binding[Symbol.dispose]();
    return server.close({ timeoutMs: 0 });
  });
  const open = (scheme = "") => bindings[bindings.push(connect(scheme + server.address)) - 1];
  return { server, warnings, open };
}

describe.each(["", "ws://"])("a connection to %saddress", (scheme) => {
  test.each([
    ["signal", "logged out"],
    ["expiresAt", "expired"],
  ])("ends whole by its verdict's %s, says why, and is decided again", async (how, why) => {
    const controller = new AbortController();
    let verdict = { [how]: how === "signal" ? controller.signal : Date.now() + 1000 };
    const { open } = await served({ authorize: () => verdict });
    const api = open(scheme);
    using session = await api.session();
    const broken = deferred();
    onBroken(session, broken.resolve);
    const [stream, response] = [await api.stream(), await api.fetch("http://api.test/")];
    const endings = [failure(api.never()), failure(textOf(stream)), failure(response.text()), broken.promise];
    verdict = true;
    const bystander = open(scheme);
    using other = await bystander.session();
    verdict = false;
    controller.abort(new Error("logged out"));
    // Over TCP a fetch() is plain HTTP, which has no way to say why.
    const errors = (await Promise.all(endings)).filter((_, index) => scheme || index !== 2);
    for (const { message } of errors) expect(message).toContain(why);
    expect((await failure(api.session())).message).toContain("403");
    expect(await other.increment()).toBe(1);
  });

  test("has its own target, which is disposed of at its end", async () => {
    const sessions = [];
    const { open } = await served({ authorize: () => ({ target: sessions[sessions.push(new Session()) - 1] }) });
    const [one, other] = [open(scheme), open(scheme)];
    expect([await one.increment(), await one.increment(), await other.increment()]).toEqual([1, 2, 1]);
    expect((await failure(one.never())).message).toContain("does not implement");
    one[Symbol.dispose]();
    await eventually(() => expect(sessions.map(({ disposer }) => disposer.mock.calls.length)).toEqual([1, 0]));
  });
});

test("a plain request ends by its verdict too", async () => {
  const controller = new AbortController();
  const { server } = await served({ authorize: () => ({ signal: controller.signal }) });
  const response = await fetch(`http://${server.address}/`);
  controller.abort();
  await expect(response.text()).rejects.toThrow();
});

test.each([
  [() => ({ signal: AbortSignal.abort() }), undefined],
  [() => ({ expiresAt: Date.now() / 1000 + 60 }), undefined],
  [() => ({ expiresAt: Number.NaN }), "expiresAt must be"],
  [() => ({ expiresAt: new Date() }), "expiresAt must be"],
  [() => ({ expiresAt: undefined }), "It must return"],
  [() => ({ signal: {} }), "signal must be"],
  [() => ({ target: {} }), "target must be"],
  [() => ({ target: undefined, expiresAt: Infinity }), "target must be"],
  [() => ({ target: new Session(), props: {} }), "has no ctx.props"],
])("the verdict %s refuses", async (verdictOf, warning) => {
  const verdict = verdictOf();
  const { open, warnings } = await served({ authorize: () => verdict });
  expect((await failure(open().session())).message).toContain("403");
  expect(warnings).toEqual(warning ? [expect.stringContaining(warning)] : []);
  if (verdict.target?.disposer) expect(verdict.target.disposer).toHaveBeenCalledTimes(1);
});

const GUEST = { roles: ["guest"] };

test.each([
  ["nothing", {}, {}],
  ["the option", { props: GUEST }, GUEST],
  ["authorize", { authorize: () => ({ props: GUEST }) }, GUEST],
])("each call has props of its own, from %s", async (_, options, expected) => {
  const { open } = await served(options);
  const [one, other] = [open(), open()];
  const copy = structuredClone(expected);
  expect([await one.note("ada"), await one.note("bob"), await other.note("cy"), GUEST.roles]).toEqual([
    copy,
    copy,
    copy,
    ["guest"],
  ]);
});

test("bind and serveOver take an RpcTarget, and dispose of it at the end", async () => {
  const sessions = [new Session(), new Session()];
  for (const api of [bind(sessions[0]), linked(sessions[1]).api]) {
    expect([await api.increment(), await api.increment()]).toEqual([1, 2]);
    for (const _ of [1, 2]) api[Symbol.dispose]();
  }
  await eventually(() => expect(sessions.map(({ disposer }) => disposer.mock.calls.length)).toEqual([1, 1]));
  await expect(serve(new Session())).rejects.toThrow("not an instance");
});

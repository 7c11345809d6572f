import { bind, connectOver, onBroken, RpcTarget, serveOver, WorkerEntrypoint, waitUntil } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { deferred, failure, linked, settle, streamOf, textOf, wires } from "../../support/link.js";

test("ctx.abort rejects the session's calls with the reason, releases its stubs, and leaves other sessions", async () => {
  const disposed = vi.fn();
  class Part extends RpcTarget {
    constructor(ctx) {
      super();
      this.ctx = ctx;
    }
    never() {
      return new Promise(() => {});
    }
    abort() {
      this.ctx.abort(new RangeError("over"));
    }
    ping() {
      return 1;
    }
    [Symbol.dispose] = disposed;
  }
  const { api } = linked({ open: (_argument, _env, ctx) => new Part(ctx) });
  using part = await api.open();
  using other = await api.open();
  const broken = vi.fn();
  onBroken(part, broken);
  const errors = await Promise.all([part.never(), part.abort(), part.ping()].map(failure));
  expect([...errors, await failure(part.ping())].map(String)).toEqual(Array(4).fill("RangeError: over"));
  await eventually(() => expect([disposed.mock.calls.length, broken.mock.calls.length]).toEqual([1, 1]));
  expect(await other.ping()).toBe(1);
});

test("ctx.abort in a fetch handler fails that request", async () => {
  const { api } = linked({ fetch: (_request, _env, ctx) => new Promise(() => ctx.abort(new RangeError("over"))) });
  expect(String(await failure(api.fetch("http://a.test/")))).toBe("RangeError: over");
});

class Admin extends WorkerEntrypoint {
  who(stream) {
    return Promise.all([this.ctx.props, this.env.STAGE, stream && textOf(stream)]);
  }
  fetch() {
    return Response.json(this.ctx.props);
  }
}
class Front extends WorkerEntrypoint {
  admin(props) {
    return this.ctx.exports.Admin({ props });
  }
  async direct() {
    const { Admin: admin, default: self } = this.ctx.exports;
    return [await admin.who(streamOf("a")), await self.own(), Object.keys(this.ctx.exports)];
  }
  own() {
    return this.ctx.props;
  }
}

test("ctx.exports reaches the named entrypoints, with the props that it is given and never the server's", async () => {
  const { api } = linked(Front, {}, { exports: { Admin }, env: { STAGE: "test" }, props: { role: "root" } });
  expect(await api.direct()).toEqual([[{}, "test", "a"], {}, ["Admin", "default"]]);
  using admin = await api.admin({ user: "ada" });
  expect(await admin.who()).toEqual([{ user: "ada" }, "test", undefined]);
  expect(await (await admin.fetch("http://a.test/")).json()).toEqual({ user: "ada" });
  expect(() => bind(Front, { exports: { Admin: new Admin() } })).toThrow("Pass the class itself");
});

test("each call through ctx.exports has props of its own", async () => {
  class Counter extends WorkerEntrypoint {
    count() {
      this.ctx.props.count = (this.ctx.props.count ?? 0) + 1;
      return this.ctx.props.count;
    }
  }
  const { api } = linked({ count: (_, _env, ctx) => ctx.exports.Counter.count() }, {}, { exports: { Counter } });
  expect([await api.count(), await api.count()]).toEqual([1, 1]);
});

// The first use comes after an await, before anything follows async context.
test.each(["after an await", "after an await, again", "at once"])(
  "waitUntil, called %s, holds close() and reports a failure",
  async (when) => {
    const { near, far } = wires();
    const work = deferred();
    const onWarning = vi.fn();
    const start = async () => {
      if (when !== "at once") await settle();
      waitUntil(work.promise);
    };
    const server = serveOver(far, { start }, { onWarning });
    using api = connectOver(near);
    await api.start();
    const closed = vi.fn();
    const closing = server.close().then(closed);
    await new Promise((resolve) => setTimeout(resolve, 20));
    expect(closed).not.toHaveBeenCalled();
    work.reject(new Error("late"));
    await closing;
    expect(onWarning.mock.calls[0][0].cause.message).toBe("late");
  },
);

test("a plain-object handler that declares a second argument is refused, and never gets env in its place", async () => {
  using api = bind({ pair: (_first, second, _env, _ctx) => second }, { env: { KEY: "private" } });
  expect(await failure(api.pair(1))).toMatchObject({
    name: "TypeError",
    message: expect.stringContaining("(argument, env, ctx)"),
  });
});

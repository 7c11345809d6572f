import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { connect as connectTls } from "node:tls";
import { bind, WorkerEntrypoint } from "capnp-jsrpc";
import { connectDebugPort } from "capnp-jsrpc/node";
import { describe, expect, test } from "vitest";
import { authority } from "../../node/certificates.js";
import {
  Api,
  connected,
  deferred,
  disposed,
  expectEmptyTables,
  failure,
  listening,
  rawSocket,
  served,
  workerd,
} from "../../node/support.js";
import { converse } from "../../suite/handlers.js";
import { bytes, MiB, source, textOf, verify } from "../../suite/helpers.js";
import { linked } from "../../support/link.js";
import { accepting, cuttingRelay, next, UPGRADE } from "../http/support.js";

/** What goes each way through each kind of tunnel. */
const SIZE = Number(process.env.TUNNEL_MIB ?? 4) * MiB;
/** Less than the shortest frame, so that each is cut. */
const CUT_STEP = Number(process.env.CUT_STEP ?? 32);
const HALF_OPEN = { allowHalfOpen: true };
const CONNECT = "CONNECT db.test:5432 HTTP/1.1\r\n\r\n";

const echo = (socket) => socket.readable.pipeTo(socket.writable);
const outcomeOf = (promise) =>
  promise.then(
    (value) => value ?? "clean",
    () => "cut",
  );

describe("a tunnel", () => {
  const WORKER = `import { source, verify } from "helpers.js";
  export default {
    async connect({ opened, readable, writable }) {
      const isFeed = (await opened).localAddress === "feed.test:7";
      await (isFeed ? source({ size: ${4 * MiB} }).stream : readable).pipeTo(writable);
    },
    async echoed(size, env) {
      const { readable, writable } = env.NODE.connect("a.test:7", { allowHalfOpen: true });
      return (await Promise.all([verify(readable), source({ size }).stream.pipeTo(writable)]))[0];
    },
    async readAll(_, env) {
      return new Response(env.NODE.connect("a.test:7").readable).text();
    },
  };`;
  const start = async (connect, options?) =>
    workerd({
      modules: { "worker.js": WORKER, "helpers.js": readFileSync("test/suite/helpers.js", "utf8") },
      entrypoints: ["default"],
      debugPort: true,
      services: { NODE: (await served({ connect }, options)).address },
    });

  test("carries much both ways at once: to Node, to a Worker by both ports, and from a Worker", {
    timeout: 20_000 + SIZE / 200,
  }, async () => {
    const { addresses, debugAddress } = await start(echo);
    const node = connected((await served({ connect: echo })).address);
    for (const api of [
      node,
      connected(addresses.default),
      disposed(connectDebugPort(debugAddress)).entrypoint("main"),
    ]) {
      const { readable, writable, closed } = api.connect("a.test:7");
      const [count] = await Promise.all([verify(readable), source({ size: SIZE }).stream.pipeTo(writable), closed]);
      expect(count).toBe(SIZE);
      await expectEmptyTables(api);
    }
    expect(await connected(addresses.default).echoed(SIZE)).toBe(SIZE);
  });

  test("whose Node handler throws fails the Worker's read, and onWarning hears why", async () => {
    const warned = deferred();
    const connect = async ({ writable }) => {
      await writable.getWriter().write(bytes("part"));
      throw new Error("boom");
    };
    const { addresses } = await start(connect, { onWarning: warned.resolve });
    await expect(async () => connected(addresses.default).readAll(null)).rejects.toThrow();
    expect((await warned).cause.message).toBe("boom");
  });

  test("to a Worker that never reads can be closed, by half or whole", async () => {
    const api = connected((await start(echo)).addresses.default);
    const { readable, writable } = api.connect("feed.test:7");
    await writable.close();
    expect(await verify(readable)).toBe(4 * MiB);
    const feed = api.connect("feed.test:7");
    await feed.readable.getReader().read();
    await feed.close();
    await expectEmptyTables(api);
  });

  test("that is closed with nothing written ends cleanly at its handler, whether or not it was open yet", async () => {
    const heard = [];
    const connect = async (socket) => heard.push([await textOf(socket.readable), await outcomeOf(socket.closed)]);
    const api = connected((await served({ connect })).address);
    await api.connect("a.test:7").close();
    const socket = api.connect("a.test:7");
    await socket.opened;
    await socket.close();
    await expect.poll(() => heard).toEqual(Array(2).fill(["", "clean"]));
    await expectEmptyTables(api);
  });

  test("sends all that was written before close(), though the peer's answers are no longer read", async () => {
    const counted = deferred();
    const connect = async ({ readable, writable }) => {
      const writer = writable.getWriter();
      let count = 0;
      for await (const chunk of readable) {
        count += chunk.length;
        // The last echoes find the socket closed.
        await outcomeOf(writer.write(chunk));
      }
      counted.resolve(count);
    };
    const socket = disposed(bind({ connect })).connect("a.test:7");
    socket.writable.getWriter().write(new Uint8Array(24 * MiB));
    await socket.close();
    expect(await counted).toBe(24 * MiB);
  });

  test("fails when its Worker is killed", async () => {
    const running = await start(echo);
    const socket = connected(running.addresses.default).connect("a.test:7");
    await socket.opened;
    await running.stop();
    expect([await failure(textOf(socket.readable)), await failure(socket.closed)]).toMatchObject([
      { retryable: true },
      { retryable: true },
    ]);
  });

  test("gives its caller what a handler wrote, and then what it threw", async () => {
    const connect = async ({ writable }) => {
      await writable.getWriter().write(bytes("part"));
      throw new RangeError("boom");
    };
    const api = disposed(bind({ connect }));
    const socket = api.connect("a.test:7");
    expect(await failure(socket.closed)).toMatchObject({ name: "RangeError", message: "boom" });
    const reader = socket.readable.getReader();
    expect((await reader.read()).value).toEqual(bytes("part"));
    await expect(reader.read()).rejects.toThrow("boom");
    await expectEmptyTables(api);
  });

  test("sends the writes that nobody awaited, at a handler's return and at close()", async () => {
    const heard = deferred();
    const writeAll = (socket) => {
      const writer = socket.writable.getWriter();
      for (const text of ["a", "b", "c"]) writer.write(bytes(text));
    };
    expect(await textOf(disposed(bind({ connect: writeAll })).connect("a.test:7").readable)).toBe("abc");
    const connect = async (socket) => heard.resolve([await textOf(socket.readable), await outcomeOf(socket.closed)]);
    const api = disposed(bind({ connect }));
    const socket = api.connect("a.test:7");
    writeAll(socket);
    await socket.close();
    expect(await heard).toEqual(["abc", "clean"]);
    await expectEmptyTables(api);
  });

  test("ends the caller's half with the handler's, unless allowHalfOpen is set", async () => {
    const heard = deferred();
    const connect = async (socket) => heard.resolve([await socket.writable.close(), await textOf(socket.readable)][1]);
    const socket = disposed(bind({ connect })).connect("a.test:7");
    expect([await heard, await outcomeOf(socket.closed)]).toEqual(["", "clean"]);
  });

  test("is cut when its caller aborts the writable, or writes what is not bytes", async () => {
    for (const act of [(writer) => writer.abort(new Error("no")), (writer) => writer.write({}).catch(() => {})]) {
      const heard = deferred();
      const api = disposed(bind({ connect: async ({ readable }) => heard.resolve(await outcomeOf(textOf(readable))) }));
      const socket = api.connect("a.test:7");
      await socket.opened;
      await act(socket.writable.getWriter());
      expect([await heard, await outcomeOf(socket.closed)]).toEqual(["cut", "cut"]);
      await expectEmptyTables(api);
    }
  });

  test("holds back whoever writes faster than the other reads", async () => {
    const [down, up] = [source(), source()];
    const connect = ({ writable }) => down.stream.pipeTo(writable);
    const socket = connected((await served({ connect })).address).connect("a.test:7");
    up.stream.pipeTo(socket.writable).catch(() => {});
    await expect.poll(() => Math.min(down.state.produced, up.state.produced)).toBeGreaterThan(MiB / 4);
    await new Promise((resolve) => setTimeout(resolve, 200));
    expect(Math.max(down.state.produced, up.state.produced)).toBeLessThan(10 * MiB);
  });

  test("refuses TLS, and fails rather than throws on a disposed binding", async () => {
    const api = bind({ connect: echo });
    expect(() => api.connect("a.test:7", { secureTransport: "on" })).toThrow("no TLS");
    api[Symbol.dispose]();
    const socket = api.connect({ hostname: "::1", port: 7 }, { secureTransport: "starttls" });
    expect(() => socket.startTls()).toThrow("cannot start TLS");
    await expect(socket.opened).rejects.toThrow("after being disposed");
  });

  test("can be sent on only while its streams are free", async () => {
    const api = disposed(bind({ connect: echo, use: (socket) => converse(socket, "hi") }));
    const socket = api.connect("a.test:7");
    const reader = socket.readable.getReader();
    await expect(async () => api.use(socket)).rejects.toThrow("locked");
    reader.releaseLock();
    expect([await api.use(socket), await outcomeOf(socket.closed)]).toEqual(["hi", "clean"]);
    await expectEmptyTables(api);
  });
});

describe("a server", () => {
  test("takes no tunnel without a handler, and never dials the address", async () => {
    const dialed = [];
    const other = await listening(createServer((socket) => dialed.push(socket)));
    await expect(connected((await served(Api)).address).connect(other).opened).rejects.toThrow("no connect() method");
    expect(await converse(connected((await served({ connect: echo })).address).connect(other), "hi")).toBe("hi");
    expect(dialed).toEqual([]);
  });

  test("asks authorize about each tunnel by either carrier, and gives the handler its props", async () => {
    class Gate extends WorkerEntrypoint {
      connect({ writable }) {
        return writable.getWriter().write(bytes(this.ctx.props));
      }
    }
    const authorize = ({ kind, url, headers }) =>
      !url.startsWith("admin") && { props: `${kind} ${url} ${headers.get("a")}` };
    const { address } = await served(Gate, { authorize });
    const api = connected(address, { headers: { a: "b" } });
    expect(await textOf(api.connect("db.test:5432").readable)).toBe("connect db.test:5432 b");
    await expect(api.connect("admin.test:1").opened).rejects.toThrow("403");
    expect(await rawSocket(address, CONNECT).answer).toBe("HTTP/1.1 200 OK\r\n\r\nconnect db.test:5432 null");
    expect(await rawSocket(address, "CONNECT admin.test:1 HTTP/1.1\r\n\r\n").answer).toMatch(/^HTTP\/1.1 403/);
    expect(await rawSocket(address, "CONNECT jsrpx HTTP/1.1\r\n\r\n").answer).toMatch(/^HTTP\/1.1 404/);
  });

  test("keeps the bytes and the half-close that came with a plain CONNECT", async () => {
    const authorize = () => new Promise((resolve) => setTimeout(resolve, 20, true));
    const { socket, answer } = rawSocket((await served({ connect: echo }, { authorize })).address, `${CONNECT}early`);
    socket.end(" and last");
    expect(await answer).toBe("HTTP/1.1 200 OK\r\n\r\nearly and last");
  });

  test("has half-close on a plain tunnel under TLS too, and resets it when the handler throws", async () => {
    const { ca, issue } = authority("test authority");
    const connect = async (socket) => {
      const text = await textOf(socket.readable);
      if (text === "throw") throw new Error(text);
      await socket.writable.getWriter().write(bytes(text));
    };
    const { address } = await served({ connect }, { tls: issue("localhost"), onWarning() {} });
    const options = { host: "127.0.0.1", port: Number(address.split(":")[1]), servername: "localhost", ca };
    const answerTo = async (text) => {
      const socket = connectTls({ ...options, allowHalfOpen: true });
      socket.write(CONNECT);
      await once(socket, "data");
      return String(Buffer.concat(await socket.pause().end(text).toArray()));
    };
    expect(await answerTo("hello")).toBe("hello");
    expect((await failure(answerTo("throw"))).code).toBe("ECONNRESET");
  });

  test("fails a handler's read when a plain tunnel is reset, and resets one at its own deadline", async () => {
    const outcomes = [];
    const connect = async (socket) =>
      outcomes.push([await outcomeOf(textOf(socket.readable)), await outcomeOf(socket.closed)]);
    const server = await served({ connect });
    const [first, second] = [rawSocket(server.address, CONNECT).socket, rawSocket(server.address, CONNECT).socket];
    await Promise.all([once(first, "data"), once(second, "data")]);
    first.resetAndDestroy();
    await expect.poll(() => outcomes).toEqual([["cut", "cut"]]);
    const [[error]] = await Promise.all([once(second, "error"), server.close({ timeoutMs: 10 })]);
    expect(error.code).toBe("ECONNRESET");
    await expect.poll(() => outcomes.at(1)).toEqual(["cut", "cut"]);
  });
});

describe.each(["up", "down"])("a connection that is cut on its way %s", (direction) => {
  /** Holds a conversation again and again, cut a little later each time, until it gets through. */
  async function cutAtEach(entrypoint, talk) {
    for (let offset = 0; ; offset += CUT_STEP) {
      const link = linked(entrypoint);
      let left = offset;
      link[direction].send = (chunk) => {
        link[direction].inbox.push(chunk.subarray(0, Math.max(left, 0)));
        left -= chunk.length;
        if (left < 0) link.cut();
      };
      await talk(link.api);
      link.cut();
      if (left >= 0) return expect(offset).toBeGreaterThan(400);
    }
  }

  test("never passes part of a tunnel for the whole, nor closes cleanly with bytes missing", async () => {
    let heard: Promise<string> | undefined;
    const connect = async (socket) => {
      const reading = textOf(socket.readable);
      heard = outcomeOf(reading);
      await new Response(`${await reading}!`).body.pipeTo(socket.writable);
    };
    await cutAtEach({ connect }, async (api) => {
      heard = undefined;
      const socket = api.connect("a.test:7", HALF_OPEN);
      const writer = socket.writable.getWriter();
      for (const step of [writer.write(bytes("one")), writer.write(bytes("two")), writer.close()]) step.catch(() => {});
      const [text, closed] = [await outcomeOf(textOf(socket.readable)), await outcomeOf(socket.closed)];
      expect(closed === "clean" ? ["onetwo!"] : ["onetwo!", "cut"]).toContain(text);
      expect([undefined, "onetwo", "cut"]).toContain(await heard);
    });
  });

  test("never passes part of a socket that was sent for the whole", async () => {
    const inner = disposed(bind({ connect: echo }));
    await cutAtEach({ open: () => inner.connect("a.test:7", HALF_OPEN) }, async (api) => {
      const socket = await api.open().catch(() => undefined);
      if (!socket) return;
      const [text, closed] = [await outcomeOf(converse(socket, "hello")), await outcomeOf(socket.closed)];
      expect([text, closed]).toEqual(text === "cut" ? ["cut", "cut"] : ["hello", "clean"]);
    });
  });

  test("never closes a WebSocket cleanly with a message missing", async () => {
    const fetch = accepting((socket) => {
      socket.accept();
      socket.onmessage = ({ data }) => socket.send(data);
    });
    await cutAtEach({ fetch }, async (api) => {
      const { webSocket } = await api.fetch("http://a.test/", UPGRADE).catch(() => ({}));
      if (!webSocket) return;
      const got = [];
      webSocket.onmessage = ({ data }) => got.push(data);
      webSocket.accept();
      for (const text of ["one", "two"]) webSocket.send(text);
      webSocket.close(4000);
      const { code, wasClean } = await next(webSocket, "close");
      expect([code, got]).toEqual(wasClean ? [4000, ["one", "two"]] : [1006, ["one", "two"].slice(0, got.length)]);
    });
  });

  test("by a FIN fails a tunnel that was opened over TCP", async () => {
    const api = connected(await cuttingRelay((await served({ connect: echo })).address, { direction, left: 100_000 }));
    const socket = api.connect("a.test:7");
    source({ size: MiB })
      .stream.pipeTo(socket.writable)
      .catch(() => {});
    expect([await outcomeOf(verify(socket.readable)), await outcomeOf(socket.closed)]).toEqual(["cut", "cut"]);
  });
});

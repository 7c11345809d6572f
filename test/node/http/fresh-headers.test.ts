import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { onBroken } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { describe, expect, test } from "vitest";
import { authority } from "../certificates.js";
import { Api, connected, deferred, failure, listening, served } from "../support.js";

const { ca, issue } = authority("test");
const call = (api) => api.props();
const fetchProps = async (api) => (await (await api.fetch("http://api/")).json()).props;
const authorize = ({ headers }) => ({ props: headers.get("x-token") });

describe.each([
  ["TCP", "", false, call],
  ["TLS", "", true, call],
  ["a WebSocket", "ws://", false, call],
  ["a plain fetch()", "", false, fetchProps],
])("a headers function, over %s,", (_, scheme, secure, ask) => {
  const tls = secure && { ca };
  const serverOptions = { webSocket: true, authorize, ...(secure && { tls: issue("server") }) };

  test("is asked anew for each dial", async () => {
    const first = await served(Api, serverOptions);
    let count = 0;
    const api = connected(scheme + first.address, { tls, headers: async () => ({ "x-token": `t${++count}` }) });
    expect([count, await ask(api)]).toEqual([0, "t1"]);
    await Promise.all([ask === call && new Promise((resolve) => onBroken(api, resolve)), first.close()]);
    await served(Api, { ...serverOptions, address: first.address });
    expect(await ask(api)).toBe("t2");
  });

  test("fails one dial by throwing, and its error is the cause", async () => {
    const cause = new Error("no token");
    const answers = [() => Promise.reject(cause), () => ({ "x-token": "se\ncret" }), () => ({ "x-token": "t" })];
    const api = connected(scheme + (await served(Api, serverOptions)).address, {
      tls,
      headers: () => answers.shift()(),
    });
    const thrown = await failure(ask(api));
    expect(thrown.cause).toBe(cause);
    expect(thrown.retryable).toBe(true);
    const malformed = await failure(ask(api));
    expect([malformed.message, malformed.retryable]).toEqual([expect.stringContaining("valid header"), undefined]);
    expect(await ask(api)).toBe("t");
  });

  test("shares the deadline of its dial, which an open connection outlives", async () => {
    const limits = { handshakeTimeoutMs: 300 };
    const silent = scheme + (await listening(createServer()));
    const stuck = connected(silent, { tls, limits, headers: deferred });
    expect((await failure(ask(stuck))).message).toContain("headers function did not answer within");
    if (ask !== call) return;
    expect((await failure(ask(connected(silent, { tls, limits, headers: () => ({}) })))).message).toContain("(300)");
    let count = 0;
    const headers = () => ({ "x-token": `t${++count}` });
    const api = connected(scheme + (await served(Api, serverOptions)).address, { tls, limits, headers });
    expect([await ask(api), await sleep(400), await ask(api)]).toEqual(["t1", undefined, "t1"]);
  });

  test("opens no socket if the binding is disposed of meanwhile", async () => {
    let sockets = 0;
    const [asked, answer] = [deferred(), deferred()];
    const headers = () => asked.resolve() ?? answer;
    const api = connect(scheme + (await listening(createServer(() => sockets++))), { tls, headers });
    const failed = failure(ask(api));
    await asked;
    api[Symbol.dispose]();
    expect((await failed).message).toContain("disposed");
    answer.resolve({});
    await sleep(100);
    expect(sockets).toBe(0);
  });
});

test.each(["", "ws://"])("calls that are made while %j waits for its headers keep their order", async (scheme) => {
  const seen = [];
  const { address } = await served({ note: (index) => void seen.push(index) }, { webSocket: true });
  const api = connected(scheme + address, { headers: () => sleep(20, {}) });
  const calls = [];
  for (let index = 0; index < 40; index++) await sleep(1, calls.push(api.note(index)));
  await Promise.all(calls);
  expect(seen).toEqual([...calls.keys()]);
});

test("a promise of headers is refused, rather than taken for none", () => {
  expect(() => connect(1, { headers: Promise.resolve({}) })).toThrow("give a function");
});

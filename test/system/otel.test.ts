import { createRequire } from "node:module";
import { join } from "node:path";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { AlwaysOffSampler, NodeTracerProvider } from "@opentelemetry/sdk-trace-node";
import * as conventions from "@opentelemetry/semantic-conventions/incubating";
import { buildSync } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import {
  bind,
  connectOver,
  RpcTarget,
  WorkerEntrypoint,
  webSocketTransport,
  withCallOptions,
} from "../../src/index.js";
import { connect, serve } from "../../src/node.js";
import { tracing } from "../../src/otel.js";
import { repository, started } from "../node/programs.js";
import { folder } from "../node/support.js";
import { expectEmpty } from "../support/link.js";

test("with the real SDK, one trace spans three processes, failures and timeouts included", async () => {
  const outfile = join(folder(), "node.mjs");
  const source = (file) => join(repository, "src", file);
  buildSync({
    entryPoints: [join(repository, "test/system/otel-node.ts")],
    alias: {
      "capnp-jsrpc": source("index.ts"),
      "capnp-jsrpc/node": source("node.ts"),
      "capnp-jsrpc/otel": source("otel.ts"),
      "@opentelemetry/api": join(repository, "test/system/node_modules/@opentelemetry/api"),
    },
    banner: { js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);' },
    external: ["ws"],
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    outfile,
  });
  const start = (...args) => started(process.execPath, [outfile, ...args]);
  const bank = start("Bank");
  const shop = start("Shop", (await bank.printed(/at (\S+)\n/))[1]);
  const client = start("client", (await shop.printed(/at (\S+)\n/))[1]);
  const outputs = await Promise.all([
    client.printed(/^.*checkout.*\n/s),
    shop.printed(/^.*Shop\/never.*\n/s),
    bank.printed(/^.*charge.*\n/s),
  ]);
  const spans = outputs.flatMap(([text]) => text.match(/^\{.*/gm).map((line) => JSON.parse(line)));

  const lineage = (span) =>
    span
      ? [
          ...lineage(spans.find(({ spanId }) => spanId === span.parent)),
          `${span.role} ${["internal", "server", "client"][span.kind]} ${span.name}`,
        ]
      : [];
  const named = (name) => spans.find((span) => span.name === name);
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1);
  expect(lineage(named("Bank/charge"))).toEqual([
    "client internal checkout",
    "client client order",
    "Shop server Shop/order",
    "Shop client charge",
    "Bank server Bank/charge",
  ]);
  expect(named("Bank/charge")).toMatchObject({
    attributes: {
      "rpc.system": "capnp_jsrpc",
      "rpc.service": "Bank",
      "rpc.method": "Bank/charge",
      "error.type": "RangeError",
    },
    status: { code: 2, message: "no funds" },
  });
  expect([
    named("order").status.code,
    named("never").attributes["error.type"],
    named("Shop/never").attributes["error.type"],
  ]).toEqual([0, "TimeoutError", "AbortError"]);
});

/** The SDK's own propagator, without making it the global one. */
const W3C = new W3CTraceContextPropagator();

class OutOfStock extends RangeError {}

class User extends RpcTarget {
  rename() {}
}

const table = () => ({ key1: new User(), key2: { key3: 3 }, key4: () => {} });

class Shop extends WorkerEntrypoint {
  greet() {}
  wait(ms) {
    return new Promise((resolve) => setTimeout(resolve, ms));
  }
  user() {
    return new User();
  }
  load() {
    return table();
  }
  get table() {
    return table();
  }
  get anything() {
    return new Proxy(new User(), { get: (target, name) => (/^key/.test(String(name)) ? () => {} : target[name]) });
  }
  get inner() {
    return this.env.INNER;
  }
  async *rows(failsAt) {
    for (let row = 0; row !== failsAt; row++) yield await this.wait(1).then(() => row);
    this.order();
  }
  order() {
    throw new OutOfStock("none left");
  }
  fail(name) {
    throw Object.assign(new Error("failed"), { name });
  }
  raise(value) {
    throw value;
  }
}

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** A traced server and its caller in this process, with what the SDK has of their calls. */
async function traced({ sampler, entrypoint = Shop, address, ...options } = {}) {
  const spans = [];
  const firstNames = [];
  const processor = { onStart: (span) => firstNames.push(span.name), onEnd: (span) => spans.push(span) };
  const reader = new Reader();
  const { interceptors } = tracing({
    service: "Shop",
    tracerProvider: new NodeTracerProvider({ sampler, spanProcessors: [processor] }),
    meterProvider: new MeterProvider({ readers: [reader] }),
    ...options,
  });
  const INNER = bind(new Proxy({}, { getOwnPropertyDescriptor: () => ({ configurable: true }), get: () => () => {} }), {
    interceptors: { outgoing: interceptors.outgoing },
  });
  const server = await serve(entrypoint, { interceptors, env: { INNER }, address, webSocket: true });
  const api = connect(server.address, { interceptors });
  onTestFinished(async () => {
    for (const binding of [api, INNER]) binding[Symbol.dispose]();
    await server.close({ timeoutMs: 0 });
  });
  const of = (kind) => spans.filter((span) => span.kind === kind);
  const metrics = async () => (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  return { api, server, interceptors, spans, firstNames, metrics, served: () => of(1), made: () => of(2) };
}

const ignore = () => {};
const namesOf = (spans) => spans.map(({ name }) => name);
const attribute = (spans, name) => spans.map(({ attributes }) => attributes[name]);

test.each([
  ["a method", (api) => api.greet(), "Shop/greet", "Shop/greet"],
  ["a method of a result", (api) => api.user().rename(), "Shop/rename", "Shop/rename"],
  ["a method of a stub in a result", (api) => api.load().key1.rename(), "Shop/rename", "Shop/rename"],
  ["that once it has arrived", async (api) => (await api.load()).key1.rename(), "Shop/rename", "Shop/rename"],
  ["data in a result", (api) => api.load().key2.key3, "Shop/(property)", "Shop/(property)"],
  ["a key that a result lacks", (api) => api.load().key5, "Shop/(property)", "Shop/(property)"],
  ["a function in a result", (api) => api.load().key4(), "Shop/(function)", "Shop/(function)"],
  ["a function that a result lacks", (api) => api.load().key5(), "_OTHER", "_OTHER"],
  ["a getter", (api) => api.table, "Shop/table", "Shop/table"],
  ["a method behind a getter", (api) => api.table.key1.rename(), "Shop/table", "Shop/rename"],
  ["a function behind a getter", (api) => api.table.key4(), "Shop/table", "Shop/(function)"],
  ["a method that does not exist", (api) => api.key5(), "_OTHER", "_OTHER"],
  ["one behind a name that does not", (api) => api.key6.key5(), "_OTHER", "_OTHER"],
  ["one that a Proxy makes up", (api) => api.anything.key5(), "Shop/anything", "_OTHER"],
  ["one that is passed on", (api) => api.inner.key5(), "Shop/inner", "_OTHER"],
])("no key or made-up name gets into the names for %s", async (_, call, client, server) => {
  const { api, spans, made, served, metrics } = await traced();
  await Promise.resolve(call(api)).catch(ignore);
  const last = [made().at(-1), served().at(-1)];
  expect(attribute(last, "rpc.method")).toEqual([client, server]);
  expect(namesOf(last)).toEqual([client, server].map((name) => name.replace("_OTHER", "capnp_jsrpc")));
  expect(attribute(last, "rpc.method_original")).toEqual(
    [client, server].map((name) => (name === "_OTHER" ? "key5" : undefined)),
  );
  expect(JSON.stringify([namesOf(spans), await metrics()])).not.toMatch(/key\d/);
});

test("a sampler sees a method's name, and never a key", async () => {
  const { api, firstNames } = await traced();
  await api.load().key2.key3;
  expect(firstNames.sort()).toEqual(["Shop/(property)", "Shop/(property)", "Shop/load", "Shop/load"]);
});

test("without a service, the class that is served qualifies its methods", async () => {
  const { api, served } = await traced({ service: undefined });
  await api.user().rename();
  expect(namesOf(served())).toEqual(["Shop/user", "User/rename"]);
});

test("the functions of a plain-object entrypoint are methods", async () => {
  const { api, served } = await traced({ entrypoint: { greet() {} } });
  await api.greet();
  await api.key5().catch(ignore);
  expect(attribute(served(), "rpc.method")).toEqual(["Shop/greet", "_OTHER"]);
});

test("the option methods names what cannot be recognized", async () => {
  const { api, spans } = await traced({ methods: ["key5"] });
  await api.anything.key5();
  expect(namesOf(spans)).toEqual(["Shop/key5", "Shop/key5"]);
});

test("a caller records only so many different methods", async () => {
  const { api, made, server } = await traced();
  await server.close();
  await Promise.allSettled(Array.from({ length: 1010 }, (_, index) => api[`method${index}`]()));
  expect(new Set(namesOf(made())).size).toBe(1001);
});

test("error.type is an error's class, or its name where that is one of a few words", async () => {
  const { api, made, served } = await traced();
  await api.order().catch(ignore);
  for (const name of ["TokenExpired", "user 4711"]) await api.fail(name).catch(ignore);
  for (const value of ["text", { name: "Chosen", constructor: { name: "Chosen" } }])
    await api.raise(value).catch(ignore);
  expect(attribute(served(), "error.type")).toEqual(["OutOfStock", "TokenExpired", "Error", "_OTHER", "_OTHER"]);
  expect(attribute(made(), "error.type").slice(0, 3)).toEqual(["RangeError", "TokenExpired", "Error"]);

  for (let length = 1; length <= 60; length++) await api.fail("E".repeat(length)).catch(ignore);
  expect(attribute(served(), "error.type").filter((type) => /^E+$/.test(type))).toHaveLength(31);
  await withCallOptions(api, { timeoutMs: 1 }).wait(200).catch(ignore);
  expect(made().at(-1).attributes["error.type"]).toBe("TimeoutError");
});

test("a client span has the server's address, on stubs too, and nothing else of a URL", async () => {
  const { api, server, interceptors, made, served } = await traced();
  const url = `ws://${server.address}/?token=secret`;
  using byUrl = connect(url, { interceptors });
  using byTransport = connectOver(() => webSocketTransport(new WebSocket(url)), { interceptors });
  for (const binding of [api, byUrl, byTransport]) {
    using user = await binding.user();
    await user.rename();
  }
  expect(attribute(made(), "server.address")).toEqual(Array(6).fill("127.0.0.1"));
  expect(attribute(made(), "server.port")).toEqual(Array(6).fill(Number(server.address.split(":")[1])));
  expect(attribute(served(), "server.address")).toEqual(Array(6).fill(undefined));
});

test("a Unix socket's address is its path", async () => {
  const path = join(folder(), "shop.sock");
  const { api, made } = await traced({ address: `unix:${path}` });
  await api.greet();
  expect([attribute(made(), "server.address"), attribute(made(), "server.port")]).toEqual([[path], [undefined]]);
});

test("each call's duration is recorded once, in seconds, sampled or not", async () => {
  const { api, spans, metrics } = await traced({ sampler: new AlwaysOffSampler() });
  await api.wait(60);
  await api.order().catch(ignore);
  const recorded = await metrics();
  expect([spans, recorded.map(({ descriptor }) => [descriptor.name, descriptor.unit]).sort()]).toEqual([
    [],
    [
      [conventions.METRIC_RPC_CLIENT_CALL_DURATION, "s"],
      [conventions.METRIC_RPC_SERVER_CALL_DURATION, "s"],
    ],
  ]);
  for (const { dataPoints } of recorded) {
    expect(dataPoints).toMatchObject([
      { attributes: { "rpc.method": "Shop/wait" }, value: { count: 1 } },
      { attributes: { "rpc.method": "Shop/order", "error.type": expect.any(String) }, value: { count: 1 } },
    ]);
    const { sum, buckets } = dataPoints[0].value;
    expect([sum > 0.05, sum < 10, buckets.boundaries[0]]).toEqual([true, true, 0.005]);
  }
});

test("a global meter provider is used even if it comes after the first call", async () => {
  // The library's copy of the API, which would refuse what an older copy had registered.
  const globalMetrics = createRequire(join(repository, "package.json"))("@opentelemetry/api").metrics;
  const { api } = await traced({ meterProvider: undefined });
  await api.greet();
  const reader = new Reader();
  globalMetrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  onTestFinished(() => globalMetrics.disable());
  await api.greet();
  expect((await reader.collect()).resourceMetrics.scopeMetrics[0].metrics).toHaveLength(2);
});

test("every attribute has a name from the conventions", async () => {
  const { api, spans, metrics } = await traced();
  await api.key5().catch(ignore);
  const keysOf = (holders) => new Set(holders.flatMap(({ attributes }) => Object.keys(attributes)));
  const { ATTR_RPC_SYSTEM_NAME, ATTR_RPC_METHOD, ATTR_SERVER_ADDRESS, ATTR_SERVER_PORT, ATTR_ERROR_TYPE } = conventions;
  const shared = [ATTR_RPC_SYSTEM_NAME, ATTR_RPC_METHOD, ATTR_SERVER_ADDRESS, ATTR_SERVER_PORT, ATTR_ERROR_TYPE];
  const { ATTR_RPC_METHOD_ORIGINAL, ATTR_RPC_SYSTEM, ATTR_RPC_SERVICE } = conventions;
  expect(keysOf(spans)).toEqual(new Set([...shared, ATTR_RPC_METHOD_ORIGINAL, ATTR_RPC_SYSTEM, ATTR_RPC_SERVICE]));
  expect(keysOf((await metrics()).flatMap(({ dataPoints }) => dataPoints))).toEqual(new Set(shared));
});

test("a loop is one trace, and leaving it is no error, though a generator's failure is", async () => {
  const { api, server, spans, served } = await traced({ propagator: W3C });
  for await (const row of await api.rows()) if (row === 9) break;
  await expectEmpty(api, server);
  const traces = (of) => new Set(of.map((span) => span.spanContext().traceId)).size;
  const failed = () => spans.filter(({ status }) => status.code === 2);
  expect([traces(spans), failed()]).toEqual([1, []]);
  expect(namesOf(served())).toEqual(expect.arrayContaining(["Shop/rows", "Shop/next", "Shop/return"]));

  // A caller without tracing sends no parent.
  spans.length = 0;
  using plain = connect(server.address);
  const rows = plain.rows(3)[Symbol.asyncIterator]();
  await expect(async () => {
    for (;;) await rows.next();
  }).rejects.toThrow("none left");
  expect([traces(spans), attribute(failed(), "error.type")[0]]).toEqual([1, "OutOfStock"]);
});

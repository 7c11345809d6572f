import { parse } from "node:querystring";
import { bind, connectOver, serveOver } from "capnp-jsrpc";
import { connect, connectDebugPort, connectDev, serve } from "capnp-jsrpc/node";
import { expect, test } from "vitest";
import { transportPair } from "../../src/transport/pair.js";
import { authority } from "./certificates.js";
import { Api, connected, disposed, failure, served } from "./support.js";

test.each([[9000], ["127.0.0.1:9000"], [true], [null], [[]], [() => {}]])(
  "%o in place of the options is refused, not ignored",
  async (options: never) => {
    const message = "The options must be an object";
    expect(() => connect("localhost", options)).toThrow(message);
    expect(() => connectDebugPort(9000, options)).toThrow(message);
    expect(() => connectDev("worker", options)).toThrow(message);
    expect(() => connectOver(() => transportPair()[0], options)).toThrow(message);
    expect(() => serveOver(transportPair()[0], Api, options)).toThrow(message);
    expect(() => bind(Api, options)).toThrow(message);
    await expect(serve(Api, options).then((server) => server.close())).rejects.toThrow(message);
  },
);

test("a number in place of the limits is refused, not ignored", () => {
  expect(() => bind(Api, { limits: 1024 as never })).toThrow("limits must be an object");
});

test.each([
  ["an entrypoint's instance", new Api(undefined, undefined)],
  ["an instance of another class", new (class {})()],
  ["a function that is no class", () => ({})],
])("%s is refused as an entrypoint before any call", (_, entrypoint) => {
  expect(() => bind(entrypoint)).toThrow("Pass the class itself");
});

test("a module's exports and a bound class serve as entrypoints", async () => {
  const module = await import("node:path");
  expect(await disposed(bind(module)).normalize("a/../b")).toBe("b");
  expect(await disposed(bind(Api.bind(undefined))).add(1, 2)).toBe(3);
});

test("a file's name in place of its PEM text is refused by the option's name", async () => {
  const { ca, issue } = authority("test authority");
  const identity = issue("localhost");
  for (const [name, value] of [
    ["ca", "ca.pem"],
    ["ca", [ca, "ca.pem"]],
    ["cert", "cert.pem"],
    ["key", "key.pem"],
  ] as const) {
    const tls = { ...identity, [name]: value };
    expect(() => connected(9000, { tls })).toThrow(`tls.${name} takes PEM text`);
    await expect(served(Api, { tls })).rejects.toThrow(`tls.${name} takes PEM text`);
  }
});

test.each([
  ["an object without a prototype", parse("a=1"), "Send a plain copy"],
  ["process.env", process.env, "Send a plain copy"],
  ["an heir of a plain object", Object.create({}), "Send a plain copy"],
  ["an iterator", [1].values(), /"Array Iterator".*array/],
  ["a Map's keys", new Map().keys(), /"Map Iterator".*array/],
])("%s is not refused as an Object, but with its remedy", async (_, value, remedy) => {
  const error = await failure(disposed(bind(Api)).add({ value }, 1));
  expect(error).toMatchObject({ name: "DataCloneError", message: expect.stringMatching(remedy) });
  expect(error.message).toContain("Found at value[0].value.");
});

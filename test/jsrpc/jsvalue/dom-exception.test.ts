import { deserialize, serialize } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { afterAll, expect, test, vi } from "vitest";
import { startWorkerd } from "../../../src/launcher/workerd.js";
import { hex, unhex } from "../../clone/support.js";
import { current, optionsFor } from "../../support/releases.js";

const summary = (error) => [error.name, error.message, error.code, error.quota, error.requested, error.details];
const worker = `
  import { WorkerEntrypoint } from "cloudflare:workers";
  const errors = {
    plain: () => new DOMException("gone €", "AbortError"),
    detailed: () => Object.assign(new DOMException("m", "NotFoundError"), { details: new Map([[1, [2n]]]) }),
    "no amounts": () => new QuotaExceededError("m"),
    quota: () => new QuotaExceededError("m", { quota: 1 }),
    requested: () => new QuotaExceededError("m", { requested: 2.1 }),
    "both amounts": () => new QuotaExceededError("m", { quota: 0, requested: 1e300 }),
  };
  const summary = ${summary};
  export class Errors extends WorkerEntrypoint {
    make(name) { return errors[name](); }
    fail(name) { throw errors[name](); }
    summary(error) { return summary(error); }
    control(name) { return this.env.SELF.make(name).then(summary); }
    cycle() { const error = errors.plain(); return Object.assign(error, { self: error }); }
  }
  export default { fetch: () => new Response() };`;

const workerd = await startWorkerd({
  ...optionsFor(current),
  autogates: ["v8-dom-exception"],
  modules: { "worker.js": worker },
  entrypoints: ["Errors"],
  extra: { bindings: ['(name = "SELF", service = (name = "main", entrypoint = "Errors"))'] },
});
const errors = connect(workerd.addresses.Errors);
afterAll(async () => {
  errors[Symbol.dispose]();
  await workerd.stop();
});

const names = ["plain", "detailed", "no amounts", "quota", "requested", "both amounts"];

test.each(names)("a DOMException in the newer form arrives, and goes back, as between Workers: %s", async (name) => {
  const control = [...(await errors.control(name))];
  const error = await errors.make(name);
  expect(error).toBeInstanceOf(DOMException);
  expect(summary(error)).toEqual(control);
  expect(summary(deserialize(serialize(error)))).toEqual(control);
  expect([...(await errors.summary(error))]).toEqual(control);
});

test.each(names)("a thrown one keeps as much: %s", async (name) => {
  const error = await errors.fail(name).catch((caught) => caught);
  expect(error).toBeInstanceOf(DOMException);
  expect([...summary(error), error.remote]).toEqual([...(await errors.control(name)), true]);
});

test("its properties may refer to it", async () => {
  const error = await errors.cycle();
  expect(error.self).toBe(error);
});

test("one that the older form holds whole leaves in that form, which every release reads", async () => {
  expect(hex(serialize(await errors.make("plain")))).toMatch(/^ff0f5c08/);
  expect([...(await errors.summary(new DOMException("m", "AbortError")))].slice(0, 3)).toEqual(["AbortError", "m", 20]);
});

test("a runtime that has QuotaExceededError gets an instance of it", async ({ onTestFinished }) => {
  class Standard extends DOMException {
    constructor(message, amounts) {
      super(message, "QuotaExceededError");
      this.amounts = amounts;
    }
  }
  vi.stubGlobal("QuotaExceededError", Standard);
  onTestFinished(() => vi.unstubAllGlobals());
  const error = await errors.make("quota");
  expect([error.constructor, error.amounts]).toEqual([Standard, { quota: 1 }]);
});

test.each([
  ["5c1900000004", "unknown part"],
  [`5c1900000001${"80".repeat(10)}00`, "too long"],
  ["5c180000000130", "not a string or a number"],
  ["5c18000000ffffffff0f", "cut short"],
])("damaged bytes are refused: %s", (bytes, reason) => {
  expect(() => deserialize(unhex(`ff0f${bytes}`))).toThrow(reason);
});

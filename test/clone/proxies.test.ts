import { runInNewContext } from "node:vm";
import { expect, onTestFinished, test, vi } from "vitest";
import { clone } from "./support.js";

/** As frameworks do: methods are run on the target. */
const forwarding = (target) =>
  new Proxy(target, {
    get: (_, key) => (typeof target[key] === "function" ? target[key].bind(target) : target[key]),
  });

test("a Map, Set or Date behind a Proxy that forwards to it travels, also from another context", () => {
  const source = "[new Map([[1, 2]]), new Set([3]), new Date(4), new (class extends Map {})([[5, 6]])]";
  const expected = [new Map([[1, 2]]), new Set([3]), new Date(4), new Map([[5, 6]])];
  expect(clone(expected.map(forwarding))).toStrictEqual(expected);
  expect(clone(runInNewContext(source).map(forwarding))).toStrictEqual(expected);
});

test("it keeps its identity, in a cycle too", () => {
  const map = forwarding(new Map());
  map.set("self", map);
  const [copy, again] = clone([map, map]);
  expect([again === copy, copy.get("self") === copy]).toEqual([true, true]);
});

test.each([new Map(), new Set(), new Date(), /a/, new ArrayBuffer(1), new Uint8Array(1), Buffer.alloc(1)])(
  "a Proxy that hides the contents of %o is blamed",
  (target) => {
    expect(() => clone({ held: new Proxy(target, {}) })).toThrow(/a Proxy of type "\w+".* Found at value\.held\./);
  },
);

test("an application's class that is only called Map is refused as any other class is", () => {
  const { Map: Chart } = { Map: class {} };
  expect(() => clone(new Chart())).toThrow("does not support serialization");
});

test.each(["before", "after"])("Dates travel while the clock is faked %s the import", async (when) => {
  const real = new Date(5);
  const fake = () => vi.useFakeTimers({ toFake: ["Date"], now: 1000 });
  onTestFinished(() => void vi.useRealTimers());
  vi.resetModules();
  if (when === "before") fake();
  const fresh = await import("./support.js");
  if (when === "after") fake();
  const dates = fresh.clone([real, new Date(), new Date(7)]);
  expect(dates.map((date) => date instanceof Date && date.getTime())).toEqual([5, 1000, 7]);
});

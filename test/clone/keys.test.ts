import { expect, onTestFinished, test } from "vitest";
import { clone, hex, read, structure, v8Write, write } from "./support.js";

const recordsOf = (names, count) =>
  Array.from({ length: count }, (_, index) => Object.fromEntries(names.map((name) => [name, `${name}${index}`])));

test("names of every length, which differ in any one place, are told apart when they come again", () => {
  for (let length = 1; length <= 33; length++) {
    const same = "k".repeat(length);
    const others = Array.from(same, (_, at) => `${same.slice(0, at)}\xe9${same.slice(at + 1)}`);
    const records = [same, ...others, same, ...others].map((name, index) => ({ [name]: index }));
    expect(hex(write(records))).toBe(hex(v8Write(records)));
    expect(structure(clone(records))).toEqual(structure(records));
  }
});

test("long lists of records keep their fields and order, however many kinds have come before", () => {
  for (let kind = 0; kind < 10; kind++) {
    const records = recordsOf([`first${kind}`, "", "shared", `last${kind}`, "__proto__"], 40);
    expect(structure(clone(records))).toEqual(structure(records));
  }
});

test("a name survives a value whose own names push it out of memory", () => {
  const [crowd] = recordsOf(
    Array.from({ length: 5000 }, (_, index) => `name${index}`),
    1,
  );
  expect(Object.keys(clone([{ outer: 1 }, { outer: crowd }])[1])).toEqual(["outer"]);
});

test("a remembered name runs no setter that Object.prototype has gained since", () => {
  const bytes = write(recordsOf(["gained"], 40));
  read(bytes);
  Object.defineProperty(Object.prototype, "gained", { set: expect.unreachable, configurable: true });
  onTestFinished(() => void delete Object.prototype.gained);
  expect(Object.entries(read(bytes)[39])).toEqual([["gained", "gained39"]]);
});

test("a short array with as many extra properties as holes is not taken for a plain list", () => {
  const array = Object.assign(new Array(2), { 0: "a", extra: "b" });
  expect(structure(clone(array))).toEqual(structure(array));
});

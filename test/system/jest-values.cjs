// Run by jest, in its node and jsdom environments. `library.cjs` is the package's main entry.
const v8 = require("node:v8");
const { Blob: NodeBlob } = require("node:buffer");
const { readFileSync } = require("node:fs");

const load = () => {
  jest.resetModules();
  return require("./library.cjs");
};
const copy = (value, { serialize, deserialize } = load()) => deserialize(serialize(value));
/** Node's modules make their values outside jest's context. */
const fromOutside = (value) => v8.deserialize(v8.serialize(value));

function textOf(blob) {
  if (blob.text) return blob.text();
  const reader = new FileReader();
  reader.readAsText(blob);
  return new Promise((resolve) => reader.addEventListener("load", () => resolve(reader.result)));
}

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

test("values from outside the context arrive as this context's", () => {
  const value = { list: [new Map([[1, new Set([new Date(2)])]]), /a/g], bytes: Uint8Array.of(1), boxed: Object(1) };
  expect(copy(fromOutside(value))).toStrictEqual(value);
  expect(copy(Buffer.from("hi"))).toStrictEqual(Uint8Array.of(104, 105));
});

test("two views of one buffer still share it", () => {
  const buffer = new ArrayBuffer(4);
  const [bytes, words] = copy([new Uint8Array(buffer), new Uint16Array(buffer)]);
  expect(words.buffer).toBe(bytes.buffer);
});

test("bytes that a file gave are read", () => {
  const { serialize, deserialize } = load();
  expect(deserialize(Buffer.from(serialize({ a: "a text that needs a window" })))).toEqual({
    a: "a text that needs a window",
  });
});

test("an error from one of Node's modules keeps its code", () => {
  expect.assertions(1);
  try {
    readFileSync(__dirname);
  } catch (error) {
    expect(copy(error)).toMatchObject({ code: "EISDIR", message: error.message });
  }
});

test("the environment's Blob and Node's both travel", async () => {
  for (const Type of [Blob, NodeBlob]) {
    const blob = copy(new Type(["h", "é"], { type: "text/plain" }));
    expect([blob instanceof Blob, blob.type, await textOf(blob)]).toEqual([true, "text/plain", "hé"]);
  }
});

test("the environment's DOMException and Headers travel", () => {
  const [error, headers] = copy([new DOMException("gone", "AbortError"), new Headers({ a: "b" })]);
  expect([error instanceof DOMException, error.name, error.code, headers.get("a")]).toEqual([
    true,
    "AbortError",
    20,
    "b",
  ]);
});

test("a refusal is a DataCloneError with the path", () => {
  expect(() => copy({ a: [Symbol()] })).toThrow("Found at value.a[0].");
});

test.each([
  ["fake timers", () => jest.useFakeTimers({ now: 1000 })],
  ["a spy that gives a fixed date", (fixed) => jest.spyOn(globalThis, "Date").mockImplementation(() => fixed)],
])("Dates travel under %s, installed before or after the import", (_, fake) => {
  const [real, fixed] = [new Date(5), new Date(1000)];
  const early = load();
  fake(fixed);
  for (const library of [early, load()]) {
    expect(copy([real, new Date()], library).map((date) => date.getTime())).toEqual([5, 1000]);
  }
});

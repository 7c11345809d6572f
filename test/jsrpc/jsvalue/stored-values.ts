const withStack = (error) => Object.defineProperty(error, "stack", { value: "the stack" });
const cycle = { shared: [] };
Object.assign(cycle, { again: cycle.shared, self: cycle });
const bytes = Uint8Array.from({ length: 16 }, (_, index) => index).buffer;
const views = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array];

/** The value behind each entry of stored-values.json. Entries there are only ever added, never changed. */
export const storedValues = {
  constants: [undefined, null, true, false],
  numbers: [0, -0, -1, 2 ** 31, 1.5, Number.NaN, Number.NEGATIVE_INFINITY],
  bigInts: [0n, -1n, 2n ** 64n],
  strings: ["", "ascii", "\x80é", "\ufeff€\ud800"],
  boxed: [true, false, 1.5, "text", 5n].map(Object),
  object: JSON.parse('{ "a": 1, "7": 2, "__proto__": 3 }'),
  arrays: [Object.assign([1], { extra: 2 }), Object.assign(new Array(100), { 50: 1 })],
  cycle,
  dates: [new Date(1e12), new Date(Number.NaN)],
  regExp: /a.b/dgimsuy,
  map: new Map([[{}, 1]]),
  set: new Set([1, "a"]),
  views: [
    bytes,
    ...[...views, Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView].map(
      (View) => new View(bytes, 8, 1),
    ),
  ],
  resizable: new Uint8Array(new ArrayBuffer(2, { maxByteLength: 8 })),
  error: withStack(Object.assign(new TypeError("m", { cause: "why" }), { code: 1 })),
  namedError: withStack(Object.assign(new Error("m"), { name: "QuotaError" })),
  aggregateError: withStack(new AggregateError([withStack(new RangeError("one"))], "m")),
  domException: withStack(new DOMException("m", "AbortError")),
  headers: new Headers({ accept: "a", "x-own": "b" }),
  request: new Request("http://a.test/", { method: "DELETE", redirect: "manual", headers: { a: "b" } }),
  response: new Response(null, { status: 204, statusText: "Done", headers: { a: "b" } }),
  blob: new Blob(["hi"], { type: "text/plain" }),
};

// Damages serialized values of every type. Each must be refused cleanly, or read as a value that can be written again.

import { R2Object, r2Fields } from "../../src/features/worker-values/r2.js";
import { deserialize, serialize, type ValueType } from "../../src/index.js";
import { checkCause, Dice } from "./dice.js";

/** A stack would put this machine's paths into the inputs, and a seed must mean the same everywhere. */
const stackless = (error: Error): Error => Object.defineProperty(error, "stack", { value: "stack" });
const buffer = new ArrayBuffer(16);
const cycle: Record<string, unknown> = { shared: [] };
Object.assign(cycle, { again: cycle.shared, self: cycle });
const r2Object = new R2Object({
  key: "k",
  version: "v",
  size: 2,
  etag: "e",
  uploaded: new Date(1e12),
  storageClass: "Standard",
  checksums: { md5: buffer },
  httpMetadata: { contentType: "text/plain", cacheExpiry: new Date(1e12) },
  customMetadata: { a: "b" },
  range: { offset: 1 },
});

class Link {
  constructor(public to: unknown) {}
}
const types: ValueType<Link>[] = [
  {
    name: "Link",
    version: 1,
    is: (value) => value instanceof Link,
    encode: ({ to }) => [to],
    decode(data) {
      // Its own TypeError would pass for a slip of the library's.
      if (data === undefined || data === null) throw new RangeError("A Link needs data.");
      return new Link(data[0]);
    },
  },
];
const link = new Link(undefined);
link.to = new Map([[link, new Link(link)]]);

const SAMPLES: unknown[] = [
  [undefined, null, true, false, 0, -0, 2 ** 31, 1.5, Number.NaN],
  [0n, -(2n ** 70n), "", "ascii", "é", "€\ud800"],
  [true, 1.5, "text", 5n].map(Object),
  JSON.parse('{ "a": { "b": [1] }, "7": 2, "__proto__": { "polluted": 1 }, "constructor": 3 }'),
  [Object.assign([1], { extra: 2 }), Object.assign(new Array(100), { 50: 1 })],
  cycle,
  [new Date(1e12), /a.b/giu],
  new Map<unknown, unknown>([[cycle, new Set([1, "a"])]]),
  [buffer, new Uint8Array(buffer, 1, 2), new Float64Array(buffer, 8), new DataView(buffer), new BigInt64Array(buffer)],
  new Uint16Array(new ArrayBuffer(2, { maxByteLength: 8 })),
  stackless(Object.assign(new TypeError("m", { cause: "why" }), { code: 1 })),
  stackless(new AggregateError([stackless(new RangeError("one"))], "m")),
  stackless(new DOMException("m", "AbortError")),
  new Headers({ accept: "a", "x-own": "b" }),
  new Request("http://a.test/", { method: "DELETE", redirect: "manual", headers: { a: "b" } }),
  new Response(null, { status: 204, statusText: "Done", headers: { a: "b" } }),
  [r2Object, r2Object.checksums],
  [link, { $jsrpcType: "Link", version: 1, data: link }],
];
const bytesOf = (hex: string): Uint8Array => Buffer.from(hex.replaceAll(" ", ""), "hex");
const stored = serialize(r2Fields(r2Object));
const CORPUS: Uint8Array[] = [
  // What only workerd writes: a DOMException with a property, a QuotaExceededError, and an R2 object with a body.
  bytesOf("ff0f 5c18 014e 016d 01220173 01 220178 5e00"),
  bytesOf("ff0f 5c19 0151 016d 00 03 80808080808080f83f 808080808080808040 00"),
  Buffer.concat([bytesOf("ff0f 5c16 6f 22066f626a656374"), stored.subarray(2), bytesOf("2204626f6479 30 7b02")]),
  ...SAMPLES.map((sample) => serialize(sample, { types })),
  ...SAMPLES.map((sample, index) => serialize({ sample, next: [SAMPLES[index + 1], sample] }, { types })),
];

export function run(seed: number): string {
  const dice = new Dice(seed);
  let bytes = dice.pick(CORPUS);
  do bytes = dice.damage(bytes, dice.pick(CORPUS));
  while (dice.oneIn(4));
  let value: unknown;
  try {
    value = deserialize(bytes, { types });
  } catch (thrown) {
    const error = thrown as Error;
    checkCause(error);
    if (error.name === "DataCloneError" || (error instanceof RangeError && /limit/.test(error.message)))
      return "refused";
    throw error;
  }
  if ("polluted" in {}) throw new Error("Object.prototype was changed.");
  deserialize(serialize(value, { types }), { types });
  return "read";
}

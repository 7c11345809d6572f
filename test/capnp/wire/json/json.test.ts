import { expect, test } from "vitest";
import { AnyPointer, encode, fromJson, has, listOf, toJson, types } from "../../../../src/capnp.js";
import { fixture, generate, load } from "../../../codegen/typescript/support.js";

const JSON_IMPORT = 'using Json = import "/capnp/compat/json.capnp";';
const project = generate(
  {
    "json.capnp": fixture("json.capnp"),
    "sink.capnp": fixture("kitchen-sink.capnp"),
    "open.capnp": `@0xf00dfeedf00dfeed; ${JSON_IMPORT}
      struct Open { extra @0 :Json.Value; any @1 :AnyPointer; }
      struct Place { floor @0 :Int32; zip @1 :Int32; union { shut @2 :Void; door @3 :Door $Json.flatten(); } }
      struct Door { wide @0 :Bool; sign @1 :Text; }
      struct Person { home @0 :Place = (zip = 9, door = (sign = "Hi")) $Json.flatten(prefix = "home_"); }
      struct Loop { union { again @0 :Loop; end @1 :Void; } }`,
  },
  ["json.capnp", "sink.capnp", "open.capnp", "/capnp/compat/json.capnp"],
);
const { Account, Event, Payment } = await project.load("json.ts");
const { Everything, Lists, Scalars, Shape } = await project.load("sink.ts");
const { Loop, Open, Person } = await project.load("open.ts");

test.each([
  [
    Account,
    {
      id: 2n ** 64n - 1n,
      displayName: "",
      work: { postCode: "N1", geo: { lat: -0, lon: Infinity } },
      limits: { tiers: ["free", "paidMonthly", 9] },
      key: Uint8Array.of(251, 255),
      digest: Uint8Array.of(0, 171),
      raw: Uint8Array.of(1, 2),
    },
    '{"id":"18446744073709551615","display_name":"","tier":"paid-monthly","work_post_code":"N1","work_geo.lat":-0,' +
      '"work_geo.lon":"Infinity","max_users":5,"max_tiers":["free","paid-monthly",9],"key":"+/8=","digest":"00ab",' +
      '"raw":[1,2],"toString":false}',
  ],
  [Event, {}, '{"at":"0","type":"ping"}'],
  [Event, { moved: { lat: 1 } }, '{"at":"0","type":"moved","lat":1,"lon":0}'],
  [Event, { zoomed: { lat: Number.NaN } }, '{"at":"0","type":"zoomed-in","lat":"NaN","factor":0}'],
  [
    Payment,
    { method: { card: "v" }, amount: { words: "w" } },
    '{"method":"card","card":"v","amount":{"unit":"words","value":"w"},"note":{"none":null}}',
  ],
  [Lists, { flags: [true], grid: [[], [1]], texts: ['"\n'] }, '{"flags":[true],"texts":["\\"\\n"],"grid":[[],[1]]}'],
  [listOf(types.int64), [-1n], '["-1"]'],
])("a value and its JSON stand for each other, with unset fields left out (%#)", (codec, value, json) => {
  expect(toJson(codec, value)).toBe(json);
  const canonical = (each) => encode(codec, each, { format: "canonical" });
  expect(canonical(fromJson(codec, json))).toEqual(canonical(value));
  expect(canonical(fromJson(codec, JSON.parse(json)))).toEqual(canonical(value));
});

test("a union's member that is null is printed as its default, even one that would never end", () => {
  expect(toJson(Event, { which: "said" })).toBe('{"at":"0","type":"said","said":"nothing"}');
  expect(toJson(Loop, {})).toBe('{"again":{"again":{}}}');
});

test("numbers may be strings, long ones keep every digit, null is unset, and unknown properties are ignored", () => {
  const json = `\ufeff{"u64": 18446744073709551615, "i64": -9007199254740993, "i8": "-5", "u16": "0x10", "f64": "-inf",
    "f32": null, "words": null, "colour": 2, "__proto__": {"flag": true}, "later": "12345678901234567890 \\" 1"}`;
  const value = fromJson(Scalars, json);
  expect(value).toMatchObject({ u64: 2n ** 64n - 1n, i64: -9007199254740993n, i8: -5, u16: 16, f64: -Infinity });
  expect([value.f32, value.colour, value.flag, has(value, "words")]).toEqual([Number.NaN, "blue", false, false]);
});

test("a long number is found behind a string of millions of escapes", () => {
  const words = `${"\n".repeat(6e6)}\\`;
  const value = fromJson(Scalars, `{"words": ${JSON.stringify(words)}, "u64": 18446744073709551615}`);
  expect([value.words === words, value.u64]).toEqual([true, 2n ** 64n - 1n]);
});

test("the discriminator may come last, or be left out where the properties tell", () => {
  expect(fromJson(Event, '{"lat": 2, "type": "zoomed-in"}')).toMatchObject({ which: "zoomed", zoomed: { lat: 2 } });
  expect(fromJson(Event, '{"type": "ping", "said": null, "lat": null}')).toMatchObject({ which: "ping" });
  expect(fromJson(Event, '{"lon": 2}')).toMatchObject({ which: "moved" });
});

test("Json.Value holds any JSON", () => {
  const json = '{"extra":{"a":[null,true,1.5,"s",{}],"__proto__":[]}}';
  expect(fromJson(Open, json).extra.object[0].value.array[2]).toEqual({ which: "number", number: 1.5 });
  expect(toJson(Open, fromJson(Open, json))).toBe(json);
  expect(toJson(Open, fromJson(Open, '{"extra":null}'))).toBe('{"extra":null}');
});

test.each(['{"b":1,"10":{"1":0,"0":0},"2":3}', '[{"b":1,"a":2,"b":4}]'])(
  "Json.Value keeps the order and the repeats of keys: %s",
  (extra) => {
    const json = `{"extra":${extra}}`;
    expect(toJson(Open, fromJson(Open, json))).toBe(json);
  },
);

test("raw JSON loses only its spaces, and must be JSON", () => {
  const raw = '{ "b": "a b",\n "1": 18446744073709551615, "b": 1.0 }';
  expect(toJson(Open, { extra: { raw } })).toBe('{"extra":{"b":"a b","1":18446744073709551615,"b":1.0}}');
  expect(() => toJson(Open, { extra: { raw: '1,"any":2' } })).toThrow(SyntaxError);
});

test("what JSON leaves out of a flattened struct is as in that field's default", () => {
  expect(fromJson(Person, { home_floor: 1 }).home).toMatchObject({ floor: 1, zip: 9, door: { sign: "Hi" } });
  expect(fromJson(Person, { home_wide: true }).home.door).toEqual({ wide: true, sign: "Hi" });
  expect(fromJson(Person, { home_sign: null }).home.door.sign).toBe("");
  expect(fromJson(Person, { home_shut: null }).home).toMatchObject({ zip: 9, which: "shut" });
});

test.each([
  [
    Everything,
    { lists: { structs: [{}, { u8: 256 }] } },
    "at $.lists.structs[1].u8: expected a whole number that fits UInt8, but found 256.",
  ],
  [Scalars, { i32: 1.5 }, "fits Int32, but found 1.5"],
  [Scalars, { i32: "" }, 'fits Int32, but found ""'],
  [Scalars, { f64: "1,5" }, "expected a number"],
  [Scalars, { flag: "true" }, "expected true or false"],
  [Scalars, { words: 1 }, "expected a string"],
  [Scalars, { colour: "pink" }, "one of red, green, blue"],
  [Scalars, { bytes: [1, -1] }, "$.bytes[1]"],
  [Scalars, [], "expected an object, but found an array"],
  [Scalars, "null", "expected an object, but found null"],
  [Lists, { flags: [true, 0] }, "$.flags[1]"],
  [Lists, { texts: "a" }, "expected an array"],
  [Shape, { circle: 1, parts: [] }, 'both "circle" and "parts"'],
  [Event, { type: "pong" }, "at $.type: expected one of ping, moved, zoomed-in, said"],
  [Event, { lat: 1 }, 'Name one in "type"'],
  [Event, { type: "ping", said: "hi" }, 'both "ping" and "said"'],
  [Scalars, Promise.resolve({}), "expected an object, but found an instance of Promise"],
  [Everything, { lists: new Map() }, "at $.lists: expected an object, but found an instance of Map"],
  [Open, { extra: new Date(0) }, "found an instance of Date"],
  [Scalars, new ArrayBuffer(2), "takes text, not bytes"],
  [Account, { key: "*" }, "a string in base64"],
  [Account, { digest: "abc" }, "a string in hex"],
  [Open, { any: {} }, "has no form in JSON"],
])("JSON that does not fit is refused, with its place (%#)", (codec, json, message) => {
  expect(() => fromJson(codec, json)).toThrow(message);
});

test("an AnyPointer that is set has no JSON", () => {
  expect(() => toJson(Open, { any: AnyPointer.from(types.text, "a") })).toThrow("has no form in JSON");
});

test("the limits hold for what the JSON stands for", () => {
  expect(() => fromJson(Everything, `${'{"next":'.repeat(1000)}{}${"}".repeat(1000)}`)).toThrow("maxPointerDepth");
  expect(() => fromJson(listOf(Lists), Array(100).fill({}), { maxFrameBytes: 10_000 })).toThrow("maxFrameBytes");
  expect(() => fromJson(listOf(Lists), Array(100).fill({}), { maxDecodedBytes: 10_000 })).toThrow("maxDecodedBytes");
});

test("annotations that cannot be followed are named when JSON is first asked for", async () => {
  const { A, B, C, D } = await load(`${JSON_IMPORT}
    struct A { a @0 :A $Json.flatten(); }
    struct B { a @0 :Text $Json.flatten(); }
    struct C { a @0 :Text $Json.hex; }
    struct D { a @0 :Text; b @1 :Text $Json.name("a"); }`);
  expect(() => toJson(A, {})).toThrow("flattened into itself");
  expect(() => toJson(B, {})).toThrow("no struct or group");
  expect(() => fromJson(C, {})).toThrow("is not Data");
  expect(() => fromJson(D, {})).toThrow('two fields are named "a"');
});

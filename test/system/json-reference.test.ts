import fc from "fast-check";
import { expect, test } from "vitest";
import { decode, encode, fromJson, toJson } from "../../src/capnp.js";
import { generate } from "../codegen/typescript/support.js";
import { capnp } from "./capnp-tool.js";

const SCHEMA = `@0xb7c2e94d1a60f358; using Json = import "/capnp/compat/json.capnp";
  enum Size { small @0; large @1; }
  struct Geo { lat @0 :Float64; lon @1 :Float32 = 0.5; exact @2 :Bool; }
  struct Place {
    floor @0 :Int8; zip @1 :UInt64 = 4; open @2 :Bool; size @3 :Size; street @4 :Text; tags @5 :List(Text);
    geo @6 :Geo = (lat = 7) $Json.flatten(prefix = "geo_");
    door @7 :Geo;
    hours :group $Json.flatten(prefix = "hours_") { from @8 :UInt8; to @9 :UInt16; }
    rent :group { net @10 :Int32; tax @11 :Int32; }
    union { vacant @12 :Void; tenant @13 :Text; rooms @14 :UInt32; }
    heating :union $Json.flatten() $Json.discriminator(name = "heat") {
      none @15 :Void;
      stove @16 :Geo = (lon = 8) $Json.flatten(prefix = "stove_");
      pump :group $Json.flatten(prefix = "pump_") { watts @17 :UInt16; make @18 :Text; }
    }
  }
  struct Person {
    home @0 :Place = (floor = -1, zip = 9, open = true, size = large, street = "High", tags = ["a"],
      geo = (lon = 2, exact = true), door = (lat = 1, lon = 1), hours = (from = 8, to = 17), rent = (net = 5, tax = 1),
      tenant = "Ada", heating = (stove = (lat = 3))) $Json.flatten(prefix = "home_");
    work @1 :Place = (rooms = 3, heating = (pump = (watts = 9, make = "Z"))) $Json.flatten(prefix = "work_");
    spare @2 :Place $Json.flatten(prefix = "spare_");
  }
  struct Open { extra @0 :Json.Value; list @1 :List(Json.Value); geo @2 :Geo; n @3 :Int32 $Json.name("1"); }`;
const project = generate({ "a.capnp": SCHEMA }, ["a.capnp", "/capnp/compat/json.capnp"]);
const { Open, Person } = await project.load("a.ts");

const theirs = (how: string, type: string, input: string | Uint8Array) =>
  capnp(project.folder, ["convert", how, "a.capnp", type, "--short"], input);
/** The text format, since capnp leaves the bytes of a union's former member in the message. */
const textOf = (type: string, message: Uint8Array) => String(theirs("binary:text", type, message));

/** Each is a few properties of a Place. */
const CHANGES = [
  ...[{ floor: 2 }, { zip: "4" }, { open: false }, { size: "small" }, { street: "" }, { tags: [] }],
  ...[{ geo_lat: 0 }, { geo_exact: false }, { door: { lon: 3 } }, { hours_to: 0 }, { rent: { tax: 2 } }],
];
const TENANCIES = [{}, { vacant: null }, { tenant: "Bob" }, { rooms: 0 }];
const HEATINGS = [
  ...[{}, { heat: "none" }, { heat: "stove" }, { heat: "pump" }],
  ...[
    { stove_exact: true, heat: "stove" },
    { heat: "pump", pump_watts: 1 },
  ],
];

test("JSON changes the default of a flattened struct as it does in capnp", () => {
  const place = (prefix: string) =>
    fc
      .tuple(fc.subarray(CHANGES, { maxLength: 2 }), fc.constantFrom(...TENANCIES), fc.constantFrom(...HEATINGS))
      .map((parts) => parts.flat().flatMap(Object.entries))
      .map((entries) => entries.map(([key, value]) => [prefix + key, value]));
  const property = fc.property(place("home_"), place("work_"), place("spare_"), (...places) => {
    const json = JSON.stringify(Object.fromEntries(places.flat()));
    const expected = theirs("json:binary", "Person", json);
    expect(textOf("Person", encode(Person, fromJson(Person, json)))).toBe(textOf("Person", expected));
    const printed = JSON.parse(String(theirs("binary:json", "Person", expected)));
    expect(toJson(Person, decode(Person, expected))).toBe(JSON.stringify(printed));
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test.each([
  '{"extra":{"b":1,"10":2,"2":{"z":[{"1":0,"0":0}],"0":null},"a":3}}',
  '{"extra":{"a":1,"b":2,"a":{"a":true,"a":false}},"list":[{"9":1,"1":2,"9":3},null]}',
  '{"extra":{"__proto__":{"1":1},"constructor":"}","\\u0031":"\\\\","":0,"__proto__":[]}}',
  '{"1":1,"geo":{"lat":1},"extra":{"x":1},"1":2,"geo":{"lon":2},"extra":{"y":2},"__proto__":{"1":3}}',
])("keys keep their order and their repeats as they do in capnp: %s", (json) => {
  const expected = theirs("json:binary", "Open", json);
  expect(textOf("Open", encode(Open, fromJson(Open, json)))).toBe(textOf("Open", expected));
  expect(toJson(Open, decode(Open, expected))).toBe(String(theirs("binary:json", "Open", expected)).trim());
});

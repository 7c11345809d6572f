import type * as schema from "capnp-es/capnp/schema";
import { structOf, types } from "../../capnp/wire/any-schema.js";
import { decode } from "../../capnp/wire/frames.js";
import type { Codec } from "../../capnp/wire/layout.js";
import type { JsonAnnotations, Value } from "./model.js";

// The ids in /capnp/compat/json.capnp.
const NAME = 0xfa5b1fd61c2e7c3dn;
const FLATTEN = 0x82d3e852af0336bfn;
const DISCRIMINATOR = 0xcfa794e8d19a0162n;
const BASE64 = 0xd7d879450a253e4bn;
const HEX = 0xf061e22f0ae5c7b5n;

/** Both FlattenOptions and DiscriminatorOptions hold only Text. */
const texts = structOf(
  0,
  2,
  (reader) => [0, 1].map((index) => (reader.has(index) ? reader.text(index) : undefined)),
  () => {},
);

/** What the annotations on a struct, a field or an enumerant say about JSON. */
export function jsonAnnotations(
  owner: schema.Node | schema.Field | schema.Enumerant,
  read: (value: schema.Value) => Value,
): JsonAnnotations {
  let found: JsonAnnotations = {};
  // capnp-es is slow to read a null list, and most are.
  if (!owner._hasAnnotations()) return found;
  for (const { id, value } of owner.annotations) {
    const parse = <Parsed>(codec: Codec<Parsed, never>): Parsed | undefined => {
      const message = read(value);
      return message instanceof Uint8Array ? decode(codec, message) : undefined;
    };
    const options = () => parse(texts) ?? [];
    if (id === NAME) found = { ...found, name: parse(types.text) };
    if (id === FLATTEN) found = { ...found, flatten: options()[0] ?? "" };
    if (id === DISCRIMINATOR) found = { ...found, discriminator: { name: options()[0], valueName: options()[1] } };
    if (id === BASE64 || id === HEX) found = { ...found, encoding: id === HEX ? "hex" : "base64" };
  }
  return found;
}

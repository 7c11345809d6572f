import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Message, utils } from "capnp-es";
import { Payload } from "capnp-es/capnp/rpc";
import { compileAll } from "capnp-es/compiler";
import { describe, expect, test } from "vitest";
import { decode, encode } from "../../../src/capnp.js";
import { dropUnused } from "../../../src/codegen/typescript/index.js";
import { isGroup, type StructType, selfType, type Type } from "../../../src/codegen/typescript/model.js";
import { seededRandom } from "../../../tools/fuzz/random-schema.js";
import { fieldsOf, plainStructs, randomValue, type Struct } from "./random-values.js";
import { fixture, generate, repository, writeFiles } from "./support.js";

// Only the names and types of fields come from our model here. Where they lie is up to capnp-es's own classes.

const capitalized = (name: string) => name[0].toUpperCase() + name.slice(1);

function toTheirs(type: Type, value) {
  return type.kind === "enum" ? type.node.enumerants.findIndex(({ name }) => name === value) : value;
}

function fillStruct(target, type: StructType, value: Struct): void {
  for (const { name, key, type: fieldType, discriminant } of fieldsOf(type)) {
    const given = value[key];
    const init = (length?: number) => target[`_init${capitalized(name)}`](length);
    if (given === undefined) continue;
    if (fieldType.kind === "struct") fillStruct(init(), fieldType, given as Struct);
    else if (fieldType.kind === "list") fillList(init((given as []).length), fieldType.element, given as []);
    else if (given instanceof Uint8Array) init(given.length).copyBuffer(given);
    else if (fieldType.kind !== "void") target[name] = toTheirs(fieldType, given);
    else if (discriminant !== undefined) target[name] = true;
  }
}

function fillList(list, element: Type, values): void {
  for (const [index, value] of values.entries()) {
    if (element.kind === "struct") fillStruct(list.get(index), element, value);
    else if (element.kind === "data" || element.kind === "list") {
      // Only a struct can make a list, so each is made in a spare one and copied.
      const spare = new Message().initRoot(Payload);
      const inner =
        element.kind === "data"
          ? utils.initData(0, value.length, spare)
          : utils.initList(0, list.get(index).constructor, value.length, spare);
      if (element.kind === "list") fillList(inner, element.element, value);
      else inner.copyBuffer(value);
      list.set(index, inner);
    } else list.set(index, toTheirs(element, value));
  }
}

/** What capnp-es reads, in the shape of our values. */
function fromTheirs(type: Type, theirs): unknown {
  if (type.kind === "enum") return type.node.enumerants[theirs].name;
  if (type.kind === "data") return new Uint8Array(theirs.toUint8Array());
  if (type.kind === "list")
    return Array.from({ length: theirs.length }, (_, i) => fromTheirs(type.element, theirs.get(i)));
  // It gives a UInt32 that has a default as a signed number.
  if (type.kind === "uint32") return theirs >>> 0;
  if (type.kind !== "struct") return theirs;
  const value: Struct = {};
  for (const { name, key, type: fieldType, discriminant } of fieldsOf(type)) {
    if (discriminant !== undefined && !theirs[`_is${capitalized(name)}`]) continue;
    if (discriminant !== undefined) value.which = key;
    const isNull = theirs[`_has${capitalized(name)}`]?.() === false && !isGroup(fieldType);
    if (fieldType.kind === "void") value[key] = null;
    else if (["interface", "capability", "anyPointer"].includes(fieldType.kind)) value[key] = undefined;
    else if (isNull) value[key] = { list: [], data: new Uint8Array(0) }[fieldType.kind];
    else value[key] = fromTheirs(fieldType, theirs[name]);
  }
  return value;
}

const schemas: Record<string, string> = { "kitchen-sink.capnp": fixture("kitchen-sink.capnp") };
for (const name of readdirSync(join(repository, "schema"))) {
  schemas[name] = readFileSync(join(repository, "schema", name), "utf8");
}
const project = generate(schemas);
const { files } = await compileAll(Buffer.from(project.request), { ts: true });
const entry = JSON.stringify(join(repository, "node_modules/capnp-es/dist/index.mjs"));
writeFiles(
  join(project.folder, "theirs"),
  Array.from(files, ([name, text]) => [name, text.replaceAll('"capnp-es"', entry)]),
);

describe.each(plainStructs(project.request, dropUnused).filter((node) => node.fields().length > 0))("$name", (node) => {
  test("random values mean the same to the generated codec and to capnp-es, whichever wrote them", async () => {
    const file = node.file.name.replace(".capnp", ".ts");
    const isFixture = file === "kitchen-sink.ts";
    const ours = (await (isFixture ? project.load(file) : import(join(repository, "src/generated", file))))[node.name];
    const theirName = node.name.replace(
      /_([a-z])(\w*)_(Params|Results)$/,
      (_, a, b, c) => `_${capitalized(a)}${b}$${c}`,
    );
    const Theirs = (await project.load(`theirs/${file}`))[theirName];
    const type = selfType(node);
    const random = seededRandom(Number(node.id & 0xffffffn));
    for (let round = 0; round < (isFixture ? 60 : 25); round++) {
      const value = randomValue(type, random) as Struct;
      const written = encode(ours, value);
      const expected = decode(ours, written);
      expect(expected).toMatchObject(value);
      expect(fromTheirs(type, new Message(written.buffer, false).getRoot(Theirs))).toEqual(expected);

      const message = new Message();
      fillStruct(message.initRoot(Theirs), type, value);
      expect(decode(ours, new Uint8Array(message.toArrayBuffer()))).toStrictEqual(expected);
    }
  });
});

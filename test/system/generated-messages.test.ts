import { expect, test } from "vitest";
import { decode, encode } from "../../src/capnp.js";
import { generateTypeScript } from "../../src/codegen/typescript/index.js";
import { selfType, type Type } from "../../src/codegen/typescript/model.js";
import { randomSchema, seededRandom } from "../../tools/fuzz/random-schema.js";
import { fieldsOf, plainStructs, randomValue } from "../codegen/typescript/random-values.js";
import { fixture, generate } from "../codegen/typescript/support.js";
import { capnp } from "./capnp-tool.js";

/** A value in the text format of the schema language. */
function toText(type: Type, value): string {
  switch (type.kind) {
    case "void":
      return "void";
    case "text":
      return JSON.stringify(value);
    case "data":
      return value.length === 0 ? '""' : `0x"${Buffer.from(value).toString("hex")}"`;
    case "list":
      return `[${value.map((item) => toText(type.element, item)).join(", ")}]`;
    case "struct": {
      const given = fieldsOf(type).filter(({ key }) => Object.hasOwn(value, key));
      return `(${given.map((field) => `${field.name} = ${toText(field.type, value[field.key])}`).join(", ")})`;
    }
    case "float32":
    case "float64":
      return value.toExponential().replace("Infinity", "inf").replace("NaN", "nan");
    default:
      return String(value);
  }
}

/** Returns how many messages were exchanged. */
async function exchange(schema: string, seed: number, rounds: number): Promise<number> {
  const project = generate({ "main.capnp": schema });
  const codecs = await project.load("main.ts");
  const random = seededRandom(seed);
  // The command line can name neither a method's params nor a generic struct.
  const structs = plainStructs(project.request).filter(({ name }) => !/_[a-z]/.test(name));
  for (const node of structs) {
    const type = selfType(node);
    const codec = codecs[node.name];
    const subject = ["main.capnp", node.name.replaceAll("_", ".")];
    // Unless it is quiet, capnp mistakes an empty struct for another format.
    const print = (bytes: Uint8Array) => capnp(project.folder, ["decode", "--quiet", ...subject], bytes).toString();
    for (let round = 0; round < rounds; round++) {
      const value = randomValue(type, random);
      const [ours, theirs] = [encode(codec, value), capnp(project.folder, ["encode", ...subject], toText(type, value))];
      expect(decode(codec, theirs), `seed ${seed}, ${node.name}`).toMatchObject(value);
      expect(print(ours), `seed ${seed}, ${node.name}`).toBe(print(theirs));
    }
  }
  return structs.length * rounds;
}

test.each(["kitchen-sink.capnp", "values.capnp", "names.capnp"])(
  "random messages of %s survive capnp encode and capnp decode",
  async (name) => {
    expect(await exchange(fixture(name), 1, 12)).toBeGreaterThan(50);
  },
);

test("random messages of random schemas survive capnp encode and capnp decode", async () => {
  let messages = 0;
  for (let seed = 1; seed <= 60; seed++) messages += await exchange(randomSchema(seed), seed, 2);
  expect(messages).toBeGreaterThan(200);
});

test.each(["kitchen-sink.capnp", "values.capnp", "services.capnp", "names.capnp"])(
  "the request of capnp compile for %s gives the same code as ours",
  (name) => {
    const { folder, outputs } = generate({ [name]: fixture(name) });
    expect(generateTypeScript(capnp(folder, ["compile", "-o-", name]))).toEqual(outputs);
  },
);

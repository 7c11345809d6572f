import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { FORMATS } from "../../src/capnp/wire/formats/formats.js";
import { decode, decodeAll, encode, fromJson, toJson, view } from "../../src/capnp.js";
import { convert } from "../../src/codegen/convert/convert.js";
import { describedCodec } from "../../src/codegen/convert/schema-codecs.js";
import { canBeCapability, canContain, selfType, type Type } from "../../src/codegen/typescript/model.js";
import { randomSchema, seededRandom } from "../../tools/fuzz/random-schema.js";
import { plain } from "../capnp/wire/view/plain.js";
import { plainStructs, randomValue } from "../codegen/typescript/random-values.js";
import { fixture, generate } from "../codegen/typescript/support.js";
import { capnp } from "./capnp-tool.js";

/** FORMAT_SCHEMAS=500 makes a longer run. */
const SCHEMAS = Number(process.env.FORMAT_SCHEMAS ?? 12);

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex");
const linesOf = (text: Buffer | string) => String(text).trimEnd().split("\n");
const parsed = (lines: string[]) => lines.map((line) => JSON.parse(line));

/** capnp prints a union's member even when it is null. It fails on an opaque one, and crashes on one that holds itself. */
function defeatsCapnp(owner: Type): boolean {
  if (owner.kind !== "struct") return false;
  const isOwner = (type: Type) => type.kind === "struct" && type.node === owner.node;
  return owner.node.fields().some(({ type, discriminant, initial }) => {
    if (discriminant === undefined) return false;
    const canRecur = type.kind === "struct" && !type.node.isGroup && (discriminant === 0 || initial !== undefined);
    return canBeCapability(type) || (canRecur && canContain(type, isOwner));
  });
}

/** Returns how many messages were compared, and how many of them as JSON too. */
async function compare(schema: string, seed: number, count: number): Promise<[number, number]> {
  const project = generate({ "main.capnp": schema });
  const codecs = await project.load("main.ts");
  const random = seededRandom(seed);
  const totals: [number, number] = [0, 0];
  // The command line cannot name a method's params.
  for (const node of plainStructs(project.request).filter(({ name }) => !/_[a-z]/.test(name))) {
    const [codec, name] = [codecs[node.name], node.name.replaceAll("_", ".")];
    const label = `seed ${seed}, ${name}`;
    const theirs = (formats: string, input) =>
      capnp(project.folder, ["convert", "--quiet", "--short", formats, "main.capnp", name], input);
    const described = describedCodec(selfType(node));
    const ours = (from, to, input) =>
      buffer(convert(Readable.from([input]), { from, to, codec: described, short: true }));
    const joined = (values, format) => Buffer.concat(values.map((value) => encode(codec, value, { format })));
    const canonical = (values) => hex(joined(values, "canonical"));

    const all = Array.from({ length: count }, () => randomValue(selfType(node), random));
    for (const format of FORMATS) {
      const isSequence = format === "binary" || format === "packed";
      const values = isSequence ? all : [all[FORMATS.indexOf(format) % count]];
      const written = theirs(`binary:${format}`, joined(values, "binary"));
      const read = isSequence ? [...decodeAll(codec, written, { format })] : [decode(codec, written, { format })];
      expect(canonical(read), label).toBe(canonical(values));
      expect(hex(theirs(`${format}:canonical`, joined(values, format))), label).toBe(canonical(values));
      expect(hex(await ours("binary", format, joined(values, "binary"))), label).toBe(hex(written));
      expect(hex(await ours(format, "canonical", written)), label).toBe(canonical(values));
      if (!isSequence) expect(plain(view(codec, written, { format }), read[0]), label).toEqual(read[0]);
    }
    totals[0] += count;

    if (canContain(selfType(node), defeatsCapnp)) continue;
    const printed = linesOf(theirs("binary:json", joined(all, "binary")));
    const texts = all.map((value) => toJson(codec, value));
    // Compared as text once more, for the order of the properties.
    expect(JSON.stringify(parsed(texts)), label).toBe(JSON.stringify(parsed(printed)));
    expect(linesOf(await ours("binary", "json", joined(all, "binary"))), label).toEqual(texts);
    // One at a time, since capnp can lose its place between two JSON messages.
    const expected = texts.map((text) => hex(theirs("json:canonical", text))).join("");
    expect(canonical(printed.map((text) => fromJson(codec, text))), label).toBe(expected);
    expect(hex(await ours("json", "canonical", Buffer.from(printed.join("\n")))), label).toBe(expected);
    totals[1] += count;
  }
  return totals;
}

test.each(["kitchen-sink.capnp", "values.capnp", "json.capnp"])(
  "random messages of %s agree with capnp convert in every format, both ways",
  async (name) => {
    expect(Math.min(...(await compare(fixture(name), 1, 12)))).toBeGreaterThan(50);
  },
);

test(
  "random messages of random schemas agree with capnp convert in every format, both ways",
  async ({ annotate }) => {
    let [messages, asJson] = [0, 0];
    for (let seed = 1; seed <= SCHEMAS; seed++) {
      const counts = await compare(randomSchema(seed), seed, 6);
      [messages, asJson] = [messages + counts[0], asJson + counts[1]];
    }
    await annotate(`${messages} messages, ${asJson} of them as JSON too`);
    expect(asJson).toBeGreaterThan(3 * SCHEMAS);
  },
  20_000 * SCHEMAS,
);

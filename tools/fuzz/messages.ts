// Damages messages in every format, and their JSON. Each reader must give a value or one of its own errors, within the
// default limits.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { FORMATS } from "../../src/capnp/wire/formats/formats.js";
import { AnyPointer, anyPointer, decode, decodeAll, encode, fromJson, toJson, view } from "../../src/capnp.js";
import { compileSchemas } from "../../src/codegen/compile.js";
import { generateTypeScript } from "../../src/codegen/typescript/index.js";
import { selfType } from "../../src/codegen/typescript/model.js";
import { plainStructs, randomValue } from "../../test/codegen/typescript/random-values.js";
import { checkCause, Dice } from "./dice.js";
import { seededRandom } from "./random-schema.js";

const inRepository = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const SAMPLES_PER_STRUCT = 6;

async function samplesOf(name: string) {
  const { request } = compileSchemas([inRepository(`test/codegen/typescript/fixtures/${name}.capnp`)]);
  const [code] = generateTypeScript(request, { runtime: pathToFileURL(inRepository("src/capnp.ts")).href }).values();
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-fuzz-"));
  writeFileSync(join(folder, "codecs.mts"), code);
  const codecs = await import(pathToFileURL(join(folder, "codecs.mts")).href);
  rmSync(folder, { recursive: true });
  const random = seededRandom(1);
  return plainStructs(request).flatMap((node) =>
    Array.from({ length: SAMPLES_PER_STRUCT }, () => {
      const [codec, value] = [codecs[node.name], randomValue(selfType(node), random, 3)];
      return {
        codec,
        json: Buffer.from(toJson(codec, value)),
        bytes: FORMATS.map((format) => encode(codec, value, { format })),
      };
    }),
  );
}

const SAMPLES = [...(await samplesOf("kitchen-sink")), ...(await samplesOf("values")), ...(await samplesOf("json"))];
const OUR_ERRORS =
  /^Malformed Cap'n Proto|exceeds limits\.|cut short|bytes follow the message|seem to be|^In the JSON, at|no canonical form|no form in JSON/;

/** Reads parts of a view, no more than `budget.left`, since its defaults need not end. */
function walk(value: unknown, budget: { left: number }): void {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return;
  if (value instanceof AnyPointer) return void encode(anyPointer, value);
  const parts = Array.isArray(value) ? value : Object.values((value as { toJSON(): object }).toJSON());
  for (const part of parts) {
    if (--budget.left < 0) return;
    walk(part, budget);
  }
}

/** Puts a large count in a word, as a list's pointer or its tag has one. Scratches seldom make those agree. */
function inflate(dice: Dice, original: Uint8Array): Uint8Array {
  const bytes = original.slice();
  const words = new Uint32Array(bytes.buffer, 0, bytes.length >> 2);
  const lists = [...words.keys()].filter((at) => at % 2 === 0 && (words[at] & 3) === 1);
  if (lists.length > 0) words[dice.pick(lists) + 1] = (2 ** (10 + dice.below(19))) << 3;
  return bytes;
}

function read(dice: Dice): void {
  const { codec, json, bytes: all } = dice.pick(SAMPLES);
  if (dice.oneIn(5)) {
    toJson(codec, fromJson(codec, Buffer.from(dice.damage(json, dice.pick(SAMPLES).json)).toString()));
    return;
  }
  const index = dice.below(FORMATS.length);
  const options = { format: dice.oneIn(10) ? dice.pick(FORMATS) : FORMATS[index] };
  const bytes = dice.oneIn(200) ? inflate(dice, all[index]) : dice.damage(all[index], dice.pick(SAMPLES).bytes[index]);
  const isSequence = options.format === "binary" || options.format === "packed";
  if (dice.oneIn(3)) walk(view(codec, bytes, options), { left: 500 });
  else if (isSequence && dice.oneIn(2)) Array.from(decodeAll(codec, Buffer.concat([all[index], bytes]), options));
  else if (dice.oneIn(4)) encode(anyPointer, decode(anyPointer, bytes, options), { format: "canonical" });
  else decode(codec, bytes, options);
}

export function run(seed: number): string {
  try {
    read(new Dice(seed));
    return "read";
  } catch (thrown) {
    const error = thrown as Error;
    checkCause(error);
    checkCause(error.cause as Error | undefined);
    if (error instanceof SyntaxError || OUR_ERRORS.test(error.message)) return "refused";
    throw error;
  }
}

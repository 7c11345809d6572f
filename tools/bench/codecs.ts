import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { create, createFileRegistry, type DescMessage, fromBinary, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { Message } from "capnp-es";
import { decode, decodeAll, encode, fromJson, toJson, view } from "capnp-jsrpc/capnp";
import { codegen } from "capnp-jsrpc/codegen";
import protobuf from "protobufjs";
import { figure, medians, printComparison, printHead, printRow } from "./report.js";

const SCHEMA = `@0xd1c0dec5d1c0dec5;
struct Item { id @0 :UInt32; name @1 :Text; price @2 :Float64; inStock @3 :Bool; }
struct Row { id @0 :UInt32; name @1 :Text; email @2 :Text; score @3 :Float64; active @4 :Bool; tags @5 :List(Text); }
struct Table { rows @0 :List(Row); }`;

/** The same messages for Protocol Buffers: each field's name and type, with a star for one that repeats. */
const MESSAGES = {
  Item: { id: "uint32", name: "string", price: "double", inStock: "bool" },
  Row: { id: "uint32", name: "string", email: "string", score: "double", active: "bool", tags: "string*" },
  Table: { rows: "Row*" },
};
const TYPE_NUMBERS = { double: 1, bool: 8, string: 9, Row: 11, uint32: 13 };

const item = { id: 123_456, name: "Earl Grey tea", price: 4.95, inStock: true };
const table = (length: number) => ({
  rows: Array.from({ length }, (_, i) => ({
    id: i + 1,
    name: `User number ${i}`,
    email: `user${i}@example.com`,
    score: i + 0.25,
    active: true,
    tags: ["staff", "europe"],
  })),
});

interface Contender {
  encode(value): Uint8Array;
  /** Gives plain values, with every field read. */
  decode(bytes: Uint8Array): unknown;
}

/** Generated into the repository, where the output's imports resolve. */
async function generated(target: "ts" | "capnp-es") {
  const folder = mkdtempSync(fileURLToPath(new URL("generated-", import.meta.url)));
  try {
    writeFileSync(join(folder, "bench.capnp"), SCHEMA);
    const [{ path }] = await codegen([join(folder, "bench.capnp")], { target });
    return await import(pathToFileURL(path).href);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function fieldsOf(fields: Record<string, string>) {
  return Object.entries(fields).map(([name, type], index) => ({
    name,
    number: index + 1,
    type: type.replace("*", ""),
    repeated: type.endsWith("*"),
  }));
}

function protobufjs(name: string): Contender {
  const messages = Object.entries(MESSAGES).map(([message, fields]) => {
    const lines = fieldsOf(fields).map((f) => `${f.repeated ? "repeated " : ""}${f.type} ${f.name} = ${f.number};`);
    return `message ${message} { ${lines.join(" ")} }`;
  });
  const type = protobuf.parse(`syntax = "proto3"; ${messages.join(" ")}`).root.lookupType(name);
  return { encode: (value) => type.encode(value).finish(), decode: (bytes) => type.decode(bytes) };
}

function protobufEs(name: string): Contender {
  const messageType = Object.entries(MESSAGES).map(([message, fields]) => ({
    name: message,
    field: fieldsOf(fields).map(({ type, repeated, ...field }) => ({
      ...field,
      type: TYPE_NUMBERS[type],
      label: repeated ? 3 : 1,
      typeName: type === "Row" ? ".Row" : undefined,
    })),
  }));
  const set = create(FileDescriptorSetSchema, { file: [{ name: "bench.proto", syntax: "proto3", messageType }] });
  const type = createFileRegistry(set).getMessage(name) as DescMessage;
  return { encode: (value) => toBinary(type, create(type, value)), decode: (bytes) => fromBinary(type, bytes) };
}

function capnpEs(classes, name: string): Contender {
  const readRow = ({ id, name, email, score, active, tags }) => ({ id, name, email, score, active, tags: [...tags] });
  const writeRow = (row, { tags, ...rest }): void => {
    const list = Object.assign(row, rest)._initTags(tags.length);
    for (let at = 0; at < tags.length; at++) list.set(at, tags[at]);
  };
  return {
    encode(value) {
      const message = new Message();
      const root = message.initRoot(classes[name]);
      if (name === "Item") Object.assign(root, value);
      else if (name === "Row") writeRow(root, value);
      else {
        const rows = root._initRows(value.rows.length);
        for (let at = 0; at < value.rows.length; at++) writeRow(rows.get(at), value.rows[at]);
      }
      return new Uint8Array(message.toArrayBuffer());
    },
    decode(bytes) {
      const message = new Message(bytes, false);
      message._capnp.traversalLimit = Infinity;
      const root = message.getRoot(classes[name]);
      if (name === "Row") return readRow(root);
      if (name === "Table") return { rows: Array.from(root.rows, readRow) };
      return { id: root.id, name: root.name, price: root.price, inStock: root.inStock };
    },
  };
}

/** Keeps each result alive, so that the work cannot be optimised away. */
export let lastResult: unknown;

/** Runs a second of the process's CPU time, which other programs on the machine disturb less than the clock. */
function rate(work: () => unknown, milliseconds = 200): number {
  const start = process.cpuUsage();
  let [count, elapsed] = [0, 0];
  for (let batch = 1; elapsed < milliseconds; batch = Math.ceil(count / 4)) {
    for (let i = 0; i < batch; i++) lastResult = work();
    count += batch;
    const { user, system } = process.cpuUsage(start);
    elapsed = (user + system) / 1000;
  }
  return (count * 1000) / elapsed;
}

/** Generated codecs beside those of other libraries; then each way to read a message, at two sizes. */
export async function codecs(rows: RegExp): Promise<void> {
  const [ours, classes] = [await generated("ts"), await generated("capnp-es")];
  printHead("Generated codec", "capnp-jsrpc", "Peers (how many times as fast we are)");
  for (const [title, name, value] of [
    ["a small struct", "Item", item],
    ["one record", "Row", table(500).rows[499]],
    ["1,000 records", "Table", table(1000)],
  ] as const) {
    const codec = ours[name];
    const own: Contender = { encode: (each) => encode(codec, each), decode: (bytes) => decode(codec, bytes) };
    const contenders = [own, protobufjs(name), protobufEs(name), capnpEs(classes, name)];
    const encoded = contenders.map((each) => each.encode(value));
    for (const [index, each] of contenders.entries())
      assert.deepEqual(encode(codec, each.decode(encoded[index])), encoded[0]);
    for (const [verb, work] of [
      ["encode", (index: number) => contenders[index].encode(value)],
      ["decode", (index: number) => contenders[index].decode(encoded[index])],
    ] as const) {
      if (!rows.test(`${verb} ${title}`)) continue;
      const rates = await medians(contenders.map((_, index) => () => rate(() => work(index))));
      printComparison(`${verb} ${title}`, "/s", ["protobufjs", "protobuf-es", "capnp-es"], rates);
    }
  }
  await sizes(ours, rows);
}

async function sizes({ Table, Row }, rows: RegExp): Promise<void> {
  const counts = [10_000, 100_000];
  printHead("Records in a message", ...counts.map((count) => `${figure(count)}: time; memory kept`), "Ratio of times");
  const inputs = counts.map((count) => {
    const value = table(count);
    const packed = encode(Table, value, { format: "packed" });
    const sequence = Buffer.concat(value.rows.map((row) => encode(Row, row)));
    return { value, bytes: encode(Table, value), packed, sequence, json: toJson(Table, value) };
  });
  const total = (records: Iterable<{ score: number }>): number => {
    let sum = 0;
    for (const { score } of records) sum += score;
    return sum;
  };
  const operations: Record<string, (input: (typeof inputs)[0]) => unknown> = {
    "`view`, one field": ({ bytes }) => view(Table, bytes).rows[5000].name,
    "`view`, a field of each record": ({ bytes }) => total(view(Table, bytes).rows),
    "`decode`": ({ bytes }) => decode(Table, bytes),
    "`decode`, packed": ({ packed }) => decode(Table, packed, { format: "packed" }),
    "`decodeAll`, a message for each record": ({ sequence }) => total(decodeAll(Row, sequence)),
    "`encode`, packed": ({ value }) => encode(Table, value, { format: "packed" }),
    "`encode`, canonical": ({ value }) => encode(Table, value, { format: "canonical" }),
    "`toJson`": ({ value }) => toJson(Table, value),
    "`fromJson`": ({ json }) => fromJson(Table, json),
  };
  for (const [title, operation] of Object.entries(operations)) {
    if (!rows.test(title)) continue;
    const rates = await medians(
      inputs.map((input) => () => rate(() => operation(input), 100)),
      3,
    );
    const cells = inputs.map(
      (input, i) => `${figure(1000 / rates[i])} ms; ${figure(kept(() => operation(input)))} MiB`,
    );
    printRow(title, ...cells, `${(rates[0] / rates[1]).toFixed(1)}×`);
  }
}

/** The memory that a result holds, to a tenth of a MiB. */
function kept(work: () => unknown): number {
  const used = (): number => {
    // Buffers are freed only after the collection that finds them.
    for (let round = 0; round < 2; round++) globalThis.gc?.();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  lastResult = undefined;
  const before = used();
  lastResult = work();
  return Math.max(0, Math.round(((used() - before) / 2 ** 20) * 10) / 10);
}

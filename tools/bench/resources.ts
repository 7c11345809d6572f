import { once } from "node:events";
import { type AddressInfo, createConnection, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "capnp-jsrpc/node";
import { type End, startEnd } from "./ends.js";
import { figure, printHead, printRow } from "./report.js";
import { drain } from "./workloads.js";

const MIB = 1 << 20;
const retained = ({ heapUsed, arrayBuffers }: NodeJS.MemoryUsage): number => heapUsed + arrayBuffers;

/** Retained bytes here, at the client, and at the server, once what was disposed of earlier has gone. */
export async function memory(server: End): Promise<number[]> {
  let last = [Infinity, Infinity];
  for (;;) {
    await sleep(200);
    for (let pass = 0; pass < 3; pass++) globalThis.gc?.();
    const now = [retained(process.memoryUsage()), retained(await server.ask<NodeJS.MemoryUsage>("memory"))];
    if (now.every((bytes, end) => bytes > last[end] - 50_000)) return now;
    last = now;
  }
}

/** What each of `count` things that `make` makes costs at both ends, in bytes. */
export async function costOf(server: End, count: number, make: () => Promise<Disposable>): Promise<number[]> {
  const before = await memory(server);
  const things: Disposable[] = [];
  while (things.length < count) things.push(...(await Promise.all(Array.from({ length: 100 }, make))));
  const after = await memory(server);
  for (const thing of things) thing[Symbol.dispose]();
  return after.map((bytes, end) => (bytes - before[end]) / count);
}

export async function idleConnection(address: string): Promise<Disposable> {
  const binding = connect(address);
  await binding.add(1, 2);
  return binding;
}

const bothEnds = ([client, server]: number[], unit: string, size: number): string =>
  `${figure(client / size)} ${unit} at the client, ${figure(server / size)} ${unit} at the server`;

/** A relay that delays each direction by half the round trip, and counts what the server sends. */
async function slowLink(target: string, roundTripMs: number) {
  const link = { address: "", downloaded: 0 };
  const delay = (from: Socket, to: Socket): void => {
    from.on("data", (chunk) => setTimeout(() => to.write(chunk), roundTripMs / 2));
    from.on("error", () => {}).on("close", () => to.destroy());
  };
  const relay = createServer({ noDelay: true }, (client) => {
    const server = createConnection({ host: "127.0.0.1", port: Number(target.split(":")[1]), noDelay: true });
    server.on("data", (chunk) => (link.downloaded += chunk.length));
    delay(client, server);
    delay(server, client);
  }).unref();
  await once(relay.listen(0, "127.0.0.1"), "listening");
  link.address = `127.0.0.1:${(relay.address() as AddressInfo).port}`;
  return link;
}

async function overSlowLink(server: End): Promise<void> {
  const link = await slowLink(server.address, 50);
  using binding = connect(link.address);
  using stub = await binding.target();
  const start = performance.now();
  const mebibytes = await drain(await stub.download(8192), 8192);
  printRow("512 MiB over a 50 ms round trip", `${figure((mebibytes * 1000) / (performance.now() - start))} MiB/s`);

  link.downloaded = 0;
  const reader = (await stub.download(65536)).getReader();
  let read = 0;
  while (read < 128 * MIB) read += (await reader.read()).value.length;
  await sleep(1000);
  printRow("The same with its reader stalled", `${figure((link.downloaded - read) / MIB)} MiB sent and unread`);
  await reader.cancel();
}

/** Both ends are new processes, which have no room left over from other work. */
async function longStream(): Promise<void> {
  await using server = await startEnd("jsrpc");
  await using client = await startEnd("jsrpc", server.address);
  const before = [await client.ask("rss"), await server.ask("rss")];
  await client.ask({ workload: "stream", chunks: 65536, inFlight: 1, milliseconds: 0 });
  const added = [await client.ask("peak"), await server.ask("peak")].map((bytes, end) => bytes - before[end]);
  printRow("A 4 GiB stream adds at most (RSS)", bothEnds(added, "MiB", MIB));
}

/** Memory, and a slow link. This process is the client. */
export async function resources(): Promise<void> {
  printHead("Resource", "Measured");
  await longStream();
  await using server = await startEnd("jsrpc");
  await overSlowLink(server);
  printRow(
    "An idle connection",
    bothEnds(await costOf(server, 1000, () => idleConnection(server.address)), "KiB", 1024),
  );
  using binding = connect(server.address);
  using stub = await binding.target();
  printRow("A live stub", bothEnds(await costOf(server, 50_000, async () => stub.target()), "bytes", 1));
  printRow(
    "A live stub in a session of its own",
    bothEnds(await costOf(server, 20_000, async () => binding.target()), "bytes", 1),
  );
}

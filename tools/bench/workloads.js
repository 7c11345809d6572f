// What is measured. Plain JavaScript, because Workers run this file too.

export const CHUNK_BYTES = 64 * 1024;
/** Makes the default size 102,400 items. */
const ITEMS_PER_CHUNK = 100;
const MIB = 1024 * 1024;

export const records = Array.from({ length: 100 }, (_, id) => ({
  id,
  name: `User ${id}`,
  email: `user${id}@example.com`,
  score: id * 1.5 + 0.25,
  active: id % 2 === 0,
  tags: ["alpha", `group-${id % 7}`],
}));

export function check(condition) {
  if (!condition) throw new Error("A benchmark got a wrong result.");
}

export function byteStream(chunks) {
  const chunk = new Uint8Array(CHUNK_BYTES).fill(7);
  let left = chunks;
  return new ReadableStream({ pull: (controller) => (left-- > 0 ? controller.enqueue(chunk) : controller.close()) });
}

/** Reads all of a stream of `chunks` chunks, and gives its size in MiB. */
export async function drain(stream, chunks) {
  let bytes = 0;
  for await (const chunk of stream) {
    check(chunk[0] === 7 && chunk[chunk.length - 1] === 7);
    bytes += chunk.length;
  }
  check(bytes === chunks * CHUNK_BYTES);
  return bytes / MIB;
}

const sum = (result) => check(result === 3);

/** Each is one operation on a peer's client, and a check of its result. A check may return how much that was. */
export const workloads = {
  stub: { run: (client) => client.stub.add(1, 2), verify: sum },
  binding: { run: (client) => client.binding.add(1, 2), verify: sum },
  records: {
    run: (client) => client.stub.echo(records),
    verify: (result) => check(result.length === 100 && result[99].email === records[99].email),
  },
  items: {
    async run(client, chunks) {
      let count = 0;
      for await (const { id } of await client.items(chunks * ITEMS_PER_CHUNK)) check(id === count++);
      check(count === chunks * ITEMS_PER_CHUNK);
      return count;
    },
    verify: (count) => count,
  },
  stream: {
    run: async (client, chunks) => drain(await client.stub.download(chunks), chunks),
    verify: (mebibytes) => mebibytes,
  },
};

/** Keeps `inFlight` operations going for `milliseconds`, and gives the amount done in a second. */
export async function measure(client, { workload, inFlight, milliseconds, chunks = 1024 }) {
  const { run, verify } = workloads[workload];
  const start = performance.now();
  let amount = 0;
  let operations = 0;
  let running = true;
  const loop = async () => {
    while (running) {
      const result = await run(client, chunks);
      amount += verify(result) ?? 1;
      // Reading the clock costs as much as a tenth of the fastest call.
      if (workload === "stream" || workload === "items" || ++operations % 32 === 0)
        running = performance.now() - start < milliseconds;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return (amount * 1000) / (performance.now() - start);
}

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

export async function openEcho(binding) {
  const { webSocket } = await binding.fetch("http://echo/", { headers: { Upgrade: "websocket" } });
  webSocket.accept();
  return webSocket;
}

/** Has `count` short messages echoed, with 100 on their way at a time. */
export async function echoMessages(binding, count) {
  const webSocket = await openEcho(binding);
  let sent = 0;
  let echoed = 0;
  const inOrder = await new Promise((resolve) => {
    webSocket.addEventListener("close", () => resolve(false));
    webSocket.addEventListener("message", ({ data }) => {
      if (data !== `message ${echoed++}`) resolve(false);
      else if (echoed === count) resolve(true);
      else if (sent < count) webSocket.send(`message ${sent++}`);
    });
    while (sent < 100) webSocket.send(`message ${sent++}`);
  });
  check(inOrder);
  webSocket.close(1000);
  return count;
}

export async function readItems(items, expected) {
  let count = 0;
  for await (const { id } of await items) check(id === count++);
  check(count === expected);
  return count;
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
    run: (client, chunks) => readItems(client.items(chunks * ITEMS_PER_CHUNK), chunks * ITEMS_PER_CHUNK),
    verify: (count) => count,
  },
  messages: { run: (client) => echoMessages(client.binding, 10_000), verify: (count) => count },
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
      const bulk = verify(await run(client, chunks));
      amount += bulk ?? 1;
      // Reading the clock costs as much as a tenth of the fastest call.
      if (bulk || ++operations % 32 === 0) running = performance.now() - start < milliseconds;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return (amount * 1000) / (performance.now() - start);
}

// A script that uses the project's bindings: `script.mjs WAY`. It reports its first result, then takes requests.
const MIB = 1 << 20;

const ways = {
  async connectDev() {
    const worker = (await import("capnp-jsrpc/node")).connectDev("bench");
    return { env: await worker.env(), dispose: () => worker[Symbol.dispose]() };
  },
  // The harness keeps no data, so neither do the others.
  startWorker: async () => (await import("capnp-jsrpc/wrangler")).startWorker({ persist: false }),
  getPlatformProxy: async () => (await import("wrangler")).getPlatformProxy({ persist: false }),
  async createTestHarness() {
    const harness = (await import("wrangler")).createTestHarness({ workers: [{ configPath: "wrangler.jsonc" }] });
    await harness.listen();
    return { env: await harness.getWorker().getEnv(), dispose: () => harness.close() };
  },
};

const { env, dispose } = await ways[process.argv[2]]();
await env.KV.get("key");
process.send("first result");

async function rate(operation, expected) {
  const start = performance.now();
  let count = 0;
  for (; performance.now() - start < 500; count++) {
    if ((await operation()) !== expected) throw new Error("An operation gave a wrong result.");
  }
  return (count * 1000) / (performance.now() - start);
}

/** The rate in MiB/s, and the most that the transfer added to this process's RSS, in MiB. */
async function transfer(mebibytes, move) {
  const [start, before] = [performance.now(), process.memoryUsage.rss()];
  let peak = before;
  const watch = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 5);
  if ((await move()) !== mebibytes * MIB) throw new Error("Bytes were lost.");
  clearInterval(watch);
  return [(mebibytes * 1000) / (performance.now() - start), (peak - before) / MIB];
}

const requests = {
  async seed() {
    await env.KV.put("key", "value");
    await env.DB.exec("CREATE TABLE IF NOT EXISTS items AS SELECT 1 AS id, 'tea' AS name");
    await env.BUCKET.put("key", "value");
    return true;
  },
  kv: () => rate(() => env.KV.get("key"), "value"),
  kvPut: () => rate(() => env.KV.put("other", "value"), undefined),
  r2: () => rate(async () => (await env.BUCKET.get("key")).text(), "value"),
  object: () => rate(() => env.ADDER.getByName("one").add(1, 2), 3),
  d1: () => rate(() => env.DB.prepare("SELECT name FROM items WHERE id = ?").bind(1).first("name"), "tea"),
  async upload(mebibytes) {
    const { FixedLengthStream } = await import("capnp-jsrpc");
    let left = mebibytes * 16;
    const source = new ReadableStream({
      pull: (to) => (left-- > 0 ? to.enqueue(new Uint8Array(MIB / 16)) : to.close()),
    });
    const body = source.pipeThrough(new FixedLengthStream(mebibytes * MIB));
    return transfer(mebibytes, async () => (await env.BUCKET.put("large", body)).size);
  },
  download: (mebibytes) =>
    transfer(mebibytes, async () => {
      let size = 0;
      for await (const chunk of (await env.BUCKET.get("large")).body) size += chunk.length;
      return size;
    }),
};

process.on("message", async ([name, argument]) => process.send(await requests[name](argument)));
process.on("disconnect", dispose);

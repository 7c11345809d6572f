// A script that uses the project's bindings: `script.mjs jsrpc|proxy`. It reports its first result, then takes requests.
const MIB = 1 << 20;

async function open() {
  if (process.argv[2] === "jsrpc") {
    const worker = (await import("capnp-jsrpc/node")).connectDev("bench");
    return { env: await worker.env(), dispose: () => worker[Symbol.dispose]() };
  }
  // Two runtimes on one folder would lock each other out of its databases.
  return (await import("wrangler")).getPlatformProxy({ persist: { path: "proxy-state" }, remoteBindings: false });
}

const { env, dispose } = await open();
await env.KV.get("key");
process.send("first result");

async function rate(operation, expected) {
  const start = performance.now();
  let count = 0;
  for (; performance.now() - start < 1000; count++) {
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
    return true;
  },
  kv: () => rate(() => env.KV.get("key"), "value"),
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

import { workloads } from "./workloads.js";

/** With fewer, the 99th percentile would be the one slowest call. */
const MIN_CALLS = 200;

/** The 99th percentile, in milliseconds, of calls that are made one after another. */
export async function measureTail(client, { besideStream, milliseconds }) {
  const { stub, stream } = workloads;
  let running = true;
  const bulk = (async () => {
    while (besideStream && running) await stream.run(client, 1024);
  })();
  const times = [];
  for (const end = performance.now() + milliseconds; times.length < MIN_CALLS || performance.now() < end; ) {
    const start = performance.now();
    stub.verify(await stub.run(client));
    times.push(performance.now() - start);
  }
  running = false;
  await bulk;
  return times.sort((a, b) => a - b)[Math.ceil(0.99 * times.length) - 1];
}

/** Small calls beside an endless download, once that has had as long again to settle. */
export async function measureBeside({ stub }, { milliseconds }) {
  let bytes = 0;
  const download = async () => {
    for await (const chunk of await stub.download(1e9)) bytes += chunk.length;
  };
  download().catch(() => {});
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  const [before, start, times] = [bytes, performance.now(), []];
  for (let at = start; at - start < milliseconds; at = performance.now()) {
    await stub.add(1, 2);
    times.push(performance.now() - at);
  }
  const medianMs = times.sort((a, b) => a - b)[times.length >> 1];
  return { medianMs, bytesPerSecond: (1000 * (bytes - before)) / (performance.now() - start) };
}

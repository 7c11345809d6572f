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

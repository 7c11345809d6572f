import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { seededRandom } from "../../../tools/fuzz/random-schema.js";
import { importRelease } from "../../support/past-releases.js";

const MiB = 1 << 20;
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

// That release sends all that it can, without waiting for the line or for the reader.
const { connectOver, withCallOptions } = await importRelease("0.2.0");

/** The bytes that a caller sends for `play`, if it never hears anything. */
async function record(play) {
  const chunks = [];
  const send = (chunk) => void chunks.push(Buffer.from(chunk));
  const api = connectOver({ send, receive: () => new Promise(() => {}), close() {} }, { onWarning() {} });
  play(api);
  for (let count = -1; count < chunks.length; await sleep(100)) count = chunks.length;
  const bytes = Buffer.concat(chunks);
  api[Symbol.dispose]();
  return bytes;
}

const large = await record((api) => api.store(new Uint8Array(7 * MiB)));

/** What one connection sends, within every limit of its own. */
const SCRIPTS = {
  "small objects": await record((api) => api.store(times(400_000, () => ({})))),
  "objects of many shapes": await record((api) => api.store(times(100_000, (index) => ({ [`k${index}`]: 0 })))),
  "a large buffer": large,
  "half a frame": large.subarray(0, 3 * MiB),
  "the start of a frame": large.subarray(0, 2048),
  "unread streams": await record((api) => api.store(times(30, () => new Blob([new Uint8Array(200_000)]).stream()))),
  "unread results": await record((api) => times(8, () => api.bytes(MiB))),
  "results that are never released": await record((api) => times(16, () => api.echo({ text: "x".repeat(200_000) }))),
  "many small calls": await record((api) => times(2000, () => api.store([]))),
  "canceled calls": await record((api) =>
    times(16, () => withCallOptions(api, { timeoutMs: 1 }).store("x".repeat(200_000))),
  ),
};

/** Has `count` connections play those until `signal` aborts, each piece after `mayGoOn()`. Gives the bytes of each script. */
export async function flood(url, count, signal, mayGoOn) {
  const sent = Object.fromEntries(Object.keys(SCRIPTS).map((name) => [name, 0]));
  const stranger = async (seed) => {
    const random = seededRandom(seed);
    const pause = (ms) => sleep(ms * (0.5 + random()), undefined, { signal }).catch(() => {});
    for (await pause(2000); !signal.aborted; await pause(2000)) {
      const name = Object.keys(SCRIPTS)[Math.floor(random() * Object.keys(SCRIPTS).length)];
      const [bytes, piece] = [SCRIPTS[name], [64 << 10, MiB, 8 * MiB][Math.floor(random() * 3)]];
      const socket = new WebSocket(url).on("error", () => {});
      await once(socket, "open").catch(() => {});
      if (name === "unread results") socket.pause();
      for (let at = 0; at < bytes.length && socket.readyState === 1 && !signal.aborted; at += piece) {
        const part = bytes.subarray(at, at + piece);
        await mayGoOn();
        await new Promise((resolve) => socket.send(part, resolve));
        sent[name] += part.length;
        await pause(200);
      }
      await pause(12_000);
      socket.terminate();
    }
  };
  await Promise.all(times(count, (index) => stranger(index + 1)));
  return sent;
}

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "capnp-jsrpc/node";
import { afterAll } from "vitest";
import { startWorker } from "./support.js";

/** sleeper.js, for as long as the test file runs. Gives what makes a new room there. */
export async function startSleepers(options = {}) {
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-rooms-"));
  const worker = await startWorker(new URL("sleeper.js", import.meta.url), {
    // Storage in memory would not outlive a sleep, and an alarm is kept there.
    extra: {
      services: [`(name = "disk", disk = (path = ${JSON.stringify(folder)}, writable = true))`],
      bindings: ['(name = "ROOMS", durableObjectNamespace = "Room")'],
      worker: [
        'durableObjectNamespaces = [(className = "Room", uniqueKey = "rooms")]',
        'durableObjectStorage = (localDisk = "disk")',
      ],
    },
    ...options,
  });
  afterAll(() => worker.stop().then(() => rmSync(folder, { recursive: true })));
  let rooms = 0;
  return () => {
    const name = `room-${++rooms}`;
    const ask = async (action, query = "") => (await fetch(`${worker.http}/${action}/${name}${query}`)).json();
    const url = (query = {}, action = "rpc") => {
      const texts = Object.entries(query).map(([key, value]) => [key, JSON.stringify(value)]);
      return `${worker.ws}/${action}/${name}?${new URLSearchParams(texts)}`;
    };
    return { ask, url, log: worker.stderr, open: (query, options) => connect(url(query), options) };
  };
}

/** For a worker whose rooms can be put to sleep at once. */
export const EVICTING = { experimental: true, compatibilityFlags: ["unsafe_module"] };

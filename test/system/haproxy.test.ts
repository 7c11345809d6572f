import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, serve } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { bundled, repository, started } from "../node/programs.js";
import { expectEmptyTables, folder } from "../node/support.js";

function haproxyBinary() {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  const found = folders.map((path) => join(path, "haproxy")).find(existsSync);
  if (!found) throw new Error("HAProxy is missing. Install Debian's package haproxy.");
  return found;
}

/** Three servers behind HAProxy, with the configuration that the documentation gives. */
async function cluster() {
  const home = folder();
  const [program, log] = [bundled("test/system/haproxy-server.ts", home), join(home, "ran")];
  const start = async (address) => {
    const server = started(process.execPath, [program, address, log]);
    return { ...server, address: (await server.printed(/Serving on (\S+)\n/))[1] };
  };
  const servers = await Promise.all(["0", "0", "0"].map(start));
  const placeholder = await serve({});
  await placeholder.close();
  const { address } = placeholder;

  const [, documented] = /```haproxy\n(.*?)```/s.exec(readFileSync(join(repository, "docs/connecting.md"), "utf8"));
  const config = documented
    .replace(/bind \S+/, `bind ${address}`)
    .replace(/(server api(\d)) \S+/g, (_, line, number) => `${line} ${servers[number - 1].address}`);
  expect(config.match(/[\d.*]*:\d+/g).map((found) => found.split(":")[0])).toEqual(Array(4).fill("127.0.0.1"));
  writeFileSync(join(home, "haproxy.cfg"), config);
  started(haproxyBinary(), ["-db", "-f", join(home, "haproxy.cfg")]);
  return { address, servers, start, ran: () => readFileSync(log, "utf8").trim().split("\n").map(Number) };
}

test.each(["SIGTERM", "SIGKILL"])(
  "servers behind HAProxy are restarted in turn by %s, and no call runs twice",
  async (signal) => {
    const { address, servers, start, ran } = await cluster();
    const bindings = Array.from({ length: 12 }, () => connect(address));
    let running = true;
    onTestFinished(() => {
      running = false;
      for (const api of bindings) api[Symbol.dispose]();
    });
    await expect.poll(() => bindings[0].run(-1).then(({ id }) => id), { timeout: 20_000 }).toBe(-1);

    let next = 0;
    const succeeded = new Map();
    const failed = new Map();
    const load = bindings.flatMap((api) =>
      [1, 2, 3, 4].map(async () => {
        while (running) {
          const id = next++;
          await api.run(id).then(
            (result) => succeeded.set(id, result),
            (error) => failed.set(id, error) && sleep(5),
          );
        }
      }),
    );
    const moreSuccesses = async () => {
      const target = succeeded.size + 1000;
      await expect.poll(() => succeeded.size, { timeout: 60_000 }).toBeGreaterThan(target);
    };
    for (const server of servers) {
      await moreSuccesses();
      server.child.kill(signal);
      expect(await server.exited).toEqual(signal === "SIGTERM" ? [0, null] : [null, signal]);
      await start(server.address);
    }
    await moreSuccesses();
    running = false;
    await Promise.all(load);

    const runs = ran().filter((id) => id >= 0);
    const runOnce = new Set(runs);
    expect(runs.length).toBe(runOnce.size);
    expect([...succeeded].filter(([id, result]) => result.id !== id || !runOnce.has(id))).toEqual([]);
    expect([...failed.values()].filter((error) => error.retryable !== true)).toEqual([]);
    expect(new Set([...succeeded.values()].map(({ pid }) => pid)).size).toBeGreaterThan(3);
    const failedAfterRunning = [...failed.keys()].filter((id) => runOnce.has(id));
    // A server that drains fails only calls that it never started. One that is killed cannot.
    expect(failedAfterRunning.length > 0).toBe(signal === "SIGKILL");
    for (const api of bindings) await expectEmptyTables(api);
  },
);

import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { fuzz } from "../../tools/fuzz/supervise.js";

const CAPS = { seed: 1, memoryMiB: 1024, timeoutMs: 20_000 };

test.each([
  ["an exception", 'throw new Error("slip")', /slip/, {}],
  ["an unhandled rejection", 'Promise.reject(new Error("slip"))', /Unhandled rejection/, {}],
  ["a logged error", 'console.error("slip")', /console.error/, {}],
  ["an endless loop", "for (;;);", /hang/, { timeoutMs: 1000 }],
  ["an endless wait", "await new Promise(() => {})", /hang/, { timeoutMs: 1000 }],
  ["a crash", "process.exit(9)", /crashed \(9\)/, {}],
  ["too much memory", "globalThis.kept = Buffer.alloc(256 << 20, 1)", /256 MiB/, { memoryMiB: 256 }],
])("the fuzzer reports %s with its seed", async (_, statement, fault, caps) => {
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-fuzz-target-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const target = join(folder, "target.mjs");
  writeFileSync(
    target,
    `export async function run(seed) { if (seed === 3) { ${statement} } await new Promise(setImmediate); return "ran"; }`,
  );
  const { failures } = await fuzz(pathToFileURL(target), { ...CAPS, count: 5, ...caps });
  expect(failures).toEqual([{ seed: 3, fault: expect.stringMatching(fault) }]);
});

test("a run stops at its time limit, and reports what it ran", async () => {
  const options = { ...CAPS, count: 1e9, seconds: 1 };
  const { failures, peakMiB } = await fuzz(new URL("../../tools/fuzz/values.ts", import.meta.url), options);
  expect([failures, peakMiB > 0]).toEqual([[], true]);
});

test("the command replays one input by its seed", () => {
  const cwd = fileURLToPath(new URL("../..", import.meta.url));
  const commandLine = ["--import", "tsx", "tools/fuzz/main.ts", "frames", "--seed", "7", "--count", "1"];
  const { status, stdout } = spawnSync(process.execPath, commandLine, { cwd, encoding: "utf8" });
  expect([status, stdout]).toEqual([0, expect.stringMatching(/from seed 7\n {2}1 .*, 0 failed/)]);
});

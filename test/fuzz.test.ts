import { expect, inject, test } from "vitest";
import { fuzz } from "../tools/fuzz/supervise.js";

const CAPS = { seed: 1, memoryMiB: 1024, timeoutMs: 20_000 };
const SCALE = inject("system") ? 4 : 1;

test.each([
  ["frames", 750 * SCALE, ["aborted", "read to the end"]],
  ["values", 2500 * SCALE, ["read", "refused"]],
  ["messages", 2000, ["read", "refused"]],
  ["conversations", 250 * SCALE, ["client failed", "client succeeded", "server said as much", "server said less"]],
  ["http", 50 * SCALE, ["served", "turned away"]],
  ["schemas", 100, ["compiled", "diagnosed"]],
])(
  "damaged %s cause no crash, hang or leak in %i seeded inputs",
  async (target, count, kinds) => {
    const { failures, outcomes } = await fuzz(new URL(`../tools/fuzz/${target}.ts`, import.meta.url), {
      ...CAPS,
      count,
    });
    expect(failures).toEqual([]);
    expect(Object.keys(outcomes).sort()).toEqual(kinds);
  },
  180_000,
);

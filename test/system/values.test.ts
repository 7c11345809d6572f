import { spawnSync } from "node:child_process";
import { copyFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { bind, deserialize, serialize, WorkerEntrypoint } from "capnp-jsrpc";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { Link, types } from "../jsrpc/jsvalue/registered-types.js";
import { repository } from "../node/programs.js";
import { folder } from "../node/support.js";

const require = createRequire(import.meta.url);

test.each(["node", "jsdom"])("values survive in jest's %s environment", (environment) => {
  const project = folder();
  const stdin = { contents: 'export { deserialize, serialize } from "./src/index.ts";', resolveDir: repository };
  buildSync({ stdin, bundle: true, format: "cjs", target: "node20", outfile: join(project, "library.cjs") });
  copyFileSync(join(repository, "test/system/jest-values.cjs"), join(project, "values.test.js"));
  const testEnvironment = require.resolve(`jest-environment-${environment}`);
  writeFileSync(join(project, "package.json"), JSON.stringify({ jest: { testEnvironment, transform: {} } }));
  const jest = [require.resolve("jest/bin/jest"), "--runInBand", "--no-cache", "--no-watchman"];
  const { status, stderr } = spawnSync(process.execPath, jest, { cwd: project, encoding: "utf8", timeout: 150_000 });
  expect(status, stderr).toBe(0);
});

test("Vue's reactive state travels as the data in it", async () => {
  const { reactive, readonly, ref } = require("vue");
  class Api extends WorkerEntrypoint {
    echo(value) {
      return value;
    }
  }
  using api = bind(Api);
  const shared = { at: new Date(5), bytes: Uint8Array.of(1) };
  const data = { byId: new Map([[1, shared]]), chosen: new Set([shared]), list: [shared] };
  for (const state of [reactive(data), readonly(data), ref(data).value]) {
    const copy = await api.echo(state);
    expect({ ...copy }).toStrictEqual(data);
    expect(copy.chosen.has(copy.byId.get(1))).toBe(true);
  }
  const { link } = reactive({ link: Object.assign(new Link(), data) });
  expect(deserialize(serialize(link, { types }), { types })).toStrictEqual(Object.assign(new Link(), data));
});

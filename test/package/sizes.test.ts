import { expect, test } from "vitest";
import { BUDGETS, bundleOf } from "./sizes.js";

const bundle = (entry, names) => bundleOf(names, `./src/${entry}.ts`, process.cwd());
const roomsOf = ({ files }) =>
  [...new Set(files.flatMap((file) => /^src\/features\/([\w-]+)/.exec(file)?.[1] ?? []))].sort();

test.each(BUDGETS)("capnp-jsrpc/%s with %s takes at most %i bytes", (entry, names, budget) => {
  expect(bundle(entry, names).size).toBeLessThanOrEqual(budget);
});

test("the gateway holds nothing of the engine's connections, and no bridge", () => {
  const { files } = bundle("gateway", "EnvGateway");
  expect(files).toContain("src/workers/gateway/env-gateway.ts");
  expect(files.filter((file) => /^src\/(capnp\/(rpc|wire)|generated|workers\/accept|jsrpc\/stubs)/.test(file))).toEqual(
    [],
  );
});

// Every page has the tickets, and enough of the iterables to refuse one.
test.each([
  ["", []],
  ["valueTypes", ["value-types"]],
  ["streams", ["pacing", "streams"]],
  ["iterables", ["current-call", "pacing"]],
  ["renewing", ["renewing"]],
  ["controls, withCallOptions", ["controls", "current-call"]],
  ["http", ["http", "node-streams", "pacing", "streams"]],
  ["sockets", ["http", "node-streams", "pacing", "sockets", "streams"]],
])("a page that names [%s] has the code of no other feature than %j", (names, rooms) => {
  expect(roomsOf(bundle("client", `connectOver, ${names}`))).toEqual([...rooms, "iterables", "tickets"].sort());
});

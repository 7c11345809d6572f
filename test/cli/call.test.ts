import { once } from "node:events";
import { WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";
import { expect, test } from "vitest";
import { current, sink } from "../support/releases.js";
import { scratch } from "../transport/support.js";
import { jsrpc, start, startWorker } from "./call-support.js";

const workerd = await startWorker(current, {
  debugPort: true,
  extra: {
    worker: [
      'durableObjectNamespaces = [(className = "Cart", uniqueKey = "shop-Cart")]',
      "durableObjectStorage = (inMemory = void)",
    ],
  },
});
const old = await startWorker(sink, { capnpConnectHost: "other" });
const address = workerd.addresses.default;
const call = (...args) => jsrpc("call", address, ...args);
const printed = (stdout) => ({ status: 0, stdout, stderr: "" });

test("arguments are JSON, negative numbers too, and plain data comes out as plain JSON", async () => {
  const result = await call("list", "-1", "-2.5e3", '"-x"', '{"a": [null, true, "12345678901234567890"]}', "--json");
  expect(result).toEqual(printed('[-1,-2500,"-x",{"a":[null,true,"12345678901234567890"]}]\n'));
});

test("a dotted path is followed, and a string prints bare", async () => {
  expect(await call("users.find", '"ada"')).toEqual(printed("{ name: 'ada' }\n"));
  expect(await call("add", '"a"', '"b"')).toEqual(printed("ab\n"));
});

test("stubs and values beyond JSON are shown, without colour in a pipe", async () => {
  const { stdout, ...rest } = await start(["call", address, "rich"], { FORCE_COLOR: "1" }).ended;
  expect(rest).toEqual({ status: 0, stderr: "" });
  expect(stdout).toContain("map: Map(1) { 1n => NaN },\n  users: RpcStub(connected),");
  expect(JSON.parse((await call("rich", "--json")).stdout)).toMatchObject({
    users: { $type: "RpcStub" },
    stream: { $type: "ReadableStream" },
  });
});

test("a remote error exits with 1, and cannot drive the terminal", async () => {
  expect(await call("fail", '"no\\u001b[2J"')).toEqual({ status: 1, stdout: "", stderr: "RangeError: no\\x1b[2J\n" });
});

test("a name that every object has is still asked of the service", async () => {
  expect(await call("toString")).toMatchObject({ status: 1, stderr: expect.stringContaining("does not implement") });
});

test("a stream goes to stdout byte for byte", async () => {
  const { out, ended } = start(["call", address, "bytes"]);
  expect(await ended).toMatchObject({ status: 0, stderr: "" });
  expect(out("hex")).toBe("00ff0a80");
});

test("a stream that fails part way exits with 1", async () => {
  expect(await call("cutShort")).toEqual({ status: 1, stdout: "half", stderr: expect.stringContaining("Error") });
});

test("a reader that leaves early ends the command quietly", async () => {
  const { child, ended } = start(["call", address, "endless"]);
  await once(child.stdout, "data");
  child.stdout.destroy();
  expect(await ended).toMatchObject({ status: 0, stderr: "" });
});

test("a Response's body goes to stdout, and an error status exits with 1", async () => {
  expect(await call("fetch", '"http://service/page"')).toEqual(printed("fetched /page"));
  expect(await call("respond", "null", "204")).toEqual(printed(""));
  expect(await call("respond", '"gone"', "404")).toEqual({
    status: 1,
    stdout: "gone",
    stderr: expect.stringContaining("404"),
  });
});

test("a fetch without a whole URL is wrong usage", async () => {
  for (const args of [[], ['"/page"']]) {
    expect(await call("fetch", ...args)).toMatchObject({ status: 2, stderr: expect.stringContaining("a whole URL") });
  }
});

test("advice that names an option of the library is followed by the command's way to set it", async () => {
  expect((await call("add", "--tls")).stderr).toContain("tls is --tls");
  expect((await call("add", "--connect-host", "other")).stderr).toContain("capnpConnectHost is --connect-host");
  expect((await call("fail", '"Set tls.ca."')).stderr).toBe("RangeError: Set tls.ca.\n");
});

test("an older workerd that has another connect host can be reached", async () => {
  const env = { JSRPC_AUTOGATES: "rpc-use-external-pusher=false" };
  const { out, ended } = start(["call", old.addresses.default, "bytes", "--connect-host", "other"], env);
  expect(await ended).toMatchObject({ status: 0, stderr: "" });
  expect(out("hex")).toBe("00ff0a80");
});

test("a header reaches the server's authorize, and --tls is not plain text", async () => {
  class Api extends WorkerEntrypoint {
    file() {
      return new Blob(["contents"]);
    }
  }
  await using server = await serve(Api, { authorize: ({ headers }) => headers.get("authorization") === "Bearer a:b" });
  expect(await jsrpc("call", server.address, "file", "-H", "Authorization: Bearer a:b")).toEqual(printed("contents"));
  expect(await jsrpc("call", server.address, "file")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("not authorized"),
  });
  expect(await jsrpc("call", server.address, "file", "--tls")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("TLS"),
  });
});

test("a getter is read, unless it is given arguments", async () => {
  expect(await call("settings.depth")).toEqual(printed("3\n"));
  expect(await call("settings", "1")).toMatchObject({ status: 1, stderr: expect.stringContaining("not a function") });
});

test("a ws: URL is reached with its headers, and a refusal gives its status", async () => {
  const authorize = ({ headers }) => headers.has("x-token");
  await using server = await serve({ double: (n) => 2 * n }, { webSocket: { path: "/rpc" }, authorize });
  const url = `ws://${server.address}/rpc`;
  expect(await jsrpc("call", url, "double", "4", "-H", "X-Token: a")).toEqual(printed("8\n"));
  expect(await jsrpc("call", url, "double", "4")).toMatchObject({ status: 1, stderr: expect.stringContaining("403") });
});

function dev(...args) {
  const entry = { debugPortAddress: workerd.debugAddress, defaultEntrypointService: "main", userWorkerService: "main" };
  return start(["call", "--dev", ...args], { WRANGLER_REGISTRY_PATH: scratch({ shop: JSON.stringify(entry) }) }).ended;
}

test("a Durable Object is the same one by its name and by its id, and --get runs its getter once", async () => {
  const cart = (...args) => dev("shop", "--durable-object", "Cart", ...args);
  const id = (await cart("--name", "ada", "id")).stdout.trim();
  expect(await cart("--name", "ada", "--get", "tick")).toEqual(printed("1\n"));
  expect(await cart("--id", id, "--get", "tick")).toEqual(printed("2\n"));
});

test("--dev finds a Worker in the registry, and lists them when the name is wrong", async () => {
  expect(await dev("shop", "add", "1", "-3")).toEqual(printed("-2\n"));
  expect(await dev("shop", "--entrypoint", "Admin", "role")).toEqual(printed("admin\n"));
  expect(await dev("shoe", "add")).toMatchObject({ status: 1, stderr: expect.stringContaining("running: shop") });
});

test.each([
  [[address], "give an address and a method"],
  [[address, "add", "it's"], `argument 1 (it's) is not JSON. To pass a string, write '"it'\\''s"'.`],
  [[address, "add", "1", "{a: 1}"], "keys and strings in double quotes"],
  [[address, "add", "[9007199254740993]"], "Pass it as a string"],
  [[address, "users..find"], "is not a method"],
  [[address, "add", "--entrypoint", "Admin"], "--entrypoint needs --dev"],
  [[address, "add", "-H", "token"], '--header takes "Name: value"'],
  [["--dev", "shop", "--tls", "add"], "cannot be used with"],
  [[address, "add", "1", "--get"], "takes no arguments"],
  [["--dev", "shop", "--durable-object", "Cart", "id"], "needs --name or --id"],
  [["--dev", "shop", "--name", "ada", "id"], "Give its class"],
  [["shop", "add"], "is not an address"],
])("wrong usage %# exits with 2, and says what to do", async (args, message) => {
  expect(await jsrpc("call", ...args)).toEqual({ status: 2, stdout: "", stderr: expect.stringContaining(message) });
});

test.each([
  ["https://me:PRIVATE@localhost/rpc?token=PRIVATE"],
  ["call", "https://localhost/rpc?token=PRIVATE", "add"],
  ["call", "--url=wss://localhost/rpc?token=PRIVATE", "add"],
  ["call", address, "fetch", `https://me:PRIVATE${"-".repeat(60)}@localhost/`],
  ["call", address, "fetch", '"http://a/?PRIVATE" x'],
])("wrong usage %# does not quote a URL's password or query", async (...args) => {
  expect(await jsrpc(...args)).toEqual({ status: 2, stdout: "", stderr: expect.not.stringContaining("PRIVATE") });
});

test("the help has examples", async () => {
  expect(await jsrpc("call", "--help")).toEqual(printed(expect.stringContaining("Examples:\n  jsrpc call ")));
});

import { onBroken } from "capnp-jsrpc";
import { connect, remoteEnv } from "capnp-jsrpc/node";
import { afterAll, describe, expect, test } from "vitest";
import { deferred, disposed, failure } from "../node/support.js";
import { startWorker } from "./support.js";

const worker = await startWorker(new URL("deployed.js", import.meta.url), {
  extra: { bindings: ['(name = "API", service = (name = "main", entrypoint = "Api"))'] },
});
afterAll(() => worker.stop());
const open = (path) => disposed(connect(`${worker.ws}/${path}`));

describe("a connection that has spent its subrequests", () => {
  test.each([
    ["a call", "class", (api) => api.spend(), "Too many subrequests"],
    ["a fetch handler", "class", (api) => api.fetch("http://api/"), "Too many subrequests"],
    ["a method's native call", "class", (api) => api.relay(), "Too many subrequests"],
    ["the cause of an error", "class", (api) => api.wrap(), "Failed query"],
    ["a relayed call", "binding", (api) => api.spend(), "Too many subrequests"],
    ["a relayed fetch", "binding", (api) => api.fetch("http://api/"), "Too many subrequests"],
  ])("in %s gives that error, and the very next call has a new connection", async (_, path, spend, message) => {
    const api = open(path);
    const before = await api.connections();
    expect((await failure(spend(api))).message).toMatch(message);
    expect(await api.connections()).toBe(before + 1);
  });

  test("in a gateway's D1 query ends too", async () => {
    const gateway = open("gateway");
    const { DB, API } = await remoteEnv(gateway);
    const before = await API.connections();
    await expect(DB.batch([])).rejects.toThrow("Too many subrequests");
    expect(await API.connections()).toBe(before + 1);
  });

  test("lets running calls finish, and meanwhile sends new ones to another connection", async () => {
    const api = open("class");
    const before = await api.connections();
    const [released, broken] = [deferred(), deferred()];
    onBroken(api, broken.resolve);
    const running = api.wait(() => released);
    expect((await failure(api.spend())).message).toMatch("Too many subrequests");
    expect((await failure(api.connections())).retryable).toBe(true);
    expect(await api.connections()).toBe(before + 1);
    released.resolve("finished");
    expect(await running).toBe("finished");
    await broken;
  });
});

test("any other error leaves the connection open", async () => {
  const api = open("class");
  const before = await api.connections();
  await failure(api.fail());
  expect(await api.connections()).toBe(before);
});

test("the caller of a default export runs its queue and scheduled, and chooses request.cf", async () => {
  const api = open("default");
  expect(await api.queue({ messages: ["forged"] })).toBe("queue ran with forged");
  expect(await api.scheduled({ cron: "now" })).toBe("scheduled ran with now");
  expect(await (await api.fetch("http://api/", { cf: { country: "AQ" } })).json()).toEqual({ country: "AQ" });
});

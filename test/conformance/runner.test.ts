import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { formatReport, runConformance } from "../../src/conformance.js";
import { WorkerEntrypoint } from "../../src/index.js";
import { serve } from "../../src/node.js";

async function listen(onSocket: (socket: Socket) => void) {
  const server = createServer((socket) => onSocket(socket.on("error", () => {}).resume()));
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { server, address: `127.0.0.1:${(server.address() as AddressInfo).port}` };
}

test("the library passes against itself, on loopback and on the simulated network, by both protocols", async () => {
  const heard: string[] = [];
  // The system tests run every case.
  const filter = ["externals/mixed", "loopback/", "embargo/one-call", "every-schedule/hand-over", "random"];
  const report = await runConformance({ filter, runs: 10, onResult: ({ suite }) => heard.push(suite) });
  expect(report.ok, formatReport(report, "text")).toBe(true);
  expect(report.results.filter(({ status }) => status !== "passed")).toEqual([]);
  expect(heard).toHaveLength(report.results.length);
  expect([...new Set(heard)]).toEqual([
    "node-to-node-pusher",
    "node-to-node-sink",
    "simulated-pusher",
    "simulated-sink",
  ]);
}, 120_000);

test("a case's exact name selects it alone, and any other pattern whatever contains it", async () => {
  const names = async (pattern: string) =>
    (await runConformance({ filter: [pattern] })).results.map(({ suite, name }) => `${suite}/${name}`);
  expect(await names("simulated-sink/plain/two")).toEqual(["simulated-sink/plain/two"]);
  expect(await names("ulated-s*/two-s")).toEqual([
    "simulated-sink/plain/two-servers",
    "simulated-sink/loopback/two-servers",
  ]);
});

test.each([
  [{ filter: ["nothing"] }, 'No case matches the filter "nothing"'],
  [{ filter: ["workerd-to-node"] }, "The filter leaves no case to run"],
  [{ knownFailing: ["plain"] }, 'The known failure "plain" names no case'],
  [{ runs: 0 }, "The number of runs must be"],
  [{ seed: 1.5 }, "The seed must be"],
  [{ timeoutMs: 0 }, "The timeout must be"],
  [{ filter: "plain" }, "must be arrays of strings"],
  [{ sever: "127.0.0.1:1" }, 'Unknown option "sever"'],
  [{ server: "nowhere" }, "is not an address"],
  [{ server: "127.0.0.1:1", workerd: true }, "not both"],
  [{ workerd: "./no-such-workerd" }, "workerd (./no-such-workerd) did not start"],
])("the options %j are a set-up error", async (options, message) => {
  await expect(runConformance(options as never)).rejects.toThrow(message);
});

test("an address where nothing listens is a set-up error", async () => {
  const { server, address } = await listen(() => {});
  await once(server.close(), "close");
  await expect(runConformance({ server: address })).rejects.toThrow(/No RPC server answers.*nothing is listening/);
});

test.each<[string, (socket: Socket) => void, RegExp]>([
  ["says nothing", () => {}, /no frame moved/],
  ["refuses CONNECT", (socket) => socket.end("HTTP/1.1 404 Not Found\r\n\r\n"), /status 404/],
  ["sends bytes that are not frames", (socket) => socket.write(`HTTP/1.1 200 OK\r\n\r\n${"x".repeat(99)}`), /segments/],
])("a server that %s is a set-up error", async (_, onSocket, message) => {
  const { address } = await listen(onSocket);
  await expect(runConformance({ server: address, timeoutMs: 300 })).rejects.toThrow(message);
});

test("a server of another service is a set-up error", async () => {
  await using server = await serve(class extends WorkerEntrypoint {});
  await expect(runConformance({ server: server.address })).rejects.toThrow("does not host the conformance fixture");
});

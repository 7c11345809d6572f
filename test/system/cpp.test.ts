import { spawn } from "node:child_process";
import { once } from "node:events";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { FrameParser, readRoot } from "../../src/capnp/wire/frames.js";
import { Connection } from "../../src/capnp.js";
import { Message } from "../../src/generated/rpc.js";
import { NO_LIMITS } from "../../src/options/wire-limits.js";
import { Inbox } from "../../src/transport/inbox.js";
import { atEnd, drop, failure, NO_ENTRIES, PROBE_SCHEMA, Probe, ProbeServer, probe } from "../capnp/rpc/probe.js";
import { buildPeer } from "./cpp/build.js";

let binary = "";
beforeAll(() => {
  binary = buildPeer(PROBE_SCHEMA);
}, 180_000);

/** Starts the C++ peer. At the test's end the tables must be empty, and it must exit without complaint. */
function start(commandLine, bootstrap = undefined) {
  const child = spawn(binary, commandLine, { stdio: ["ignore", "pipe", "pipe", "pipe"], timeout: 60_000 });
  const exited = once(child, "close");
  const socket = child.stdio[3];
  const inbox = new Inbox();
  const parser = new FrameParser(NO_LIMITS);
  const heard = [];
  let complaints = "";
  child.stderr.on("data", (text) => {
    complaints += text;
  });
  socket.on("data", (chunk) => {
    parser.push(chunk);
    for (let frame = parser.next(); frame; frame = parser.next()) {
      const message = readRoot(frame, Message);
      const body = message[message.which];
      heard.push([message.which, body.which ?? body.context?.which].filter(Boolean).join(" "));
    }
    inbox.push(chunk);
  });
  socket.on("close", () => inbox.end());
  const transport = {
    send: (chunk) => void socket.write(chunk),
    receive: () => inbox.receive(),
    close: () => socket.end(),
  };
  const connection = new Connection(transport, { bootstrap });
  atEnd(async () => {
    try {
      await vi.waitFor(() => expect(connection.stats()).toEqual(NO_ENTRIES), 10_000);
      expect(heard).not.toContain("abort");
    } finally {
      connection.close();
    }
    expect([await exited, complaints]).toEqual([[0, null], ""]);
  });
  return {
    connection,
    heard,
    output: Promise.race([once(child.stdout, "data"), exited]).then(([line]) => `${line}`.trim()),
  };
}

const chunks = Array.from({ length: 200 }, (_, index) => new Uint8Array(20_000).fill(index));
const whole = new ProbeServer();
for (const bytes of chunks) whole.write({ bytes });

describe("as a client of libcapnp", () => {
  function connect() {
    const { connection, heard } = start([]);
    return { root: connection.bootstrap(Probe), heard };
  }

  /** Notes 1 and 2 on the promised capability, and 3 and 4 as soon as the call has returned. */
  async function noteAround(pending) {
    pending.pipeline.cap.note({ tag: 1 });
    pending.pipeline.cap.note({ tag: 2 });
    const { cap } = await pending;
    pending.pipeline.cap.note({ tag: 3 });
    const { tags } = await cap.note({ tag: 4 });
    drop(pending);
    return tags;
  }

  test("calls pipelined through two answers and their promises keep their order", async () => {
    const { root, heard } = connect();
    const first = root.child();
    expect(await noteAround(first.pipeline.cap.child())).toEqual([1, 2, 3, 4]);
    expect(heard).toContain("resolve cap");
    drop(first, root);
  });

  test("a capability that comes back is embargoed until the calls through the server are in", async () => {
    const { root, heard } = connect();
    const { client } = probe();
    expect(await noteAround(root.echo({ cap: client }))).toEqual([1, 2, 3, 4]);
    expect(heard).toContain("disembargo receiverLoopback");
    drop(client, root);
  });

  test("disposing of a call cancels it, which releases its params", async () => {
    const { root, heard } = connect();
    const { client, server } = probe();
    const pending = root.hang({ cap: client });
    drop(client);
    await vi.waitFor(() => expect(server.tags).toEqual([0]), 10_000);
    drop(pending);
    await vi.waitFor(() => expect(server.disposals).toBe(1), 10_000);
    expect(heard).toContain("return canceled");
    drop(root);
  });

  test("the server's tail call back to us gives our own results, in order", async () => {
    const { root, heard } = connect();
    const [cap, other] = [probe().client, probe().client];
    expect(await noteAround(root.relay({ cap, other }))).toEqual([1, 2, 3, 4]);
    expect(heard).toContain("return takeFromOtherQuestion");
    drop(cap, other, root);
  });

  test("a stream arrives whole and in order", async () => {
    const { root } = connect();
    for (const bytes of chunks) await root.write({ bytes });
    expect(await root.written()).toEqual(whole.written());
    drop(root);
  });

  test("a server that knows no onlyPromisePipeline, or no such method, is borne with", async () => {
    const { root } = connect();
    const pending = root.child({}, { onlyPromisePipeline: true });
    const noted = pending.pipeline.cap.note({ tag: 1 });
    drop(pending);
    expect((await noted).tags).toEqual([1]);
    expect((await failure(root.carry())).type).toBe("unimplemented");
    drop(root);
  });
});

describe("as a server for libcapnp", () => {
  async function play(scenario) {
    const { client, server } = probe();
    const { output, heard } = start([scenario], client);
    drop(client);
    return { output: await output, heard, server };
  }

  test("calls pipelined through two answers keep their order", async () => {
    const { output, server } = await play("pipelining");
    expect(output).toBe("1,2,3,4");
    expect(server.children[0].children[0].tags).toEqual([1, 2, 3, 4]);
  });

  test.each(["embargo", "tail-call"])(
    "calls keep their order across the client's Disembargo (%s)",
    async (scenario) => {
      const { output, heard } = await play(scenario);
      expect(output).toBe("1,2,3,4");
      expect(heard).toContain("disembargo senderLoopback");
    },
  );

  test("a dropped call aborts its signal", async () => {
    const { output, server } = await play("cancellation");
    const [{ context, resolve }] = server.hung;
    expect(output).toBe("1,2");
    await vi.waitFor(() => expect(context.signal.aborted).toBe(true));
    resolve();
  });

  test("a stream arrives whole and in order", async () => {
    expect((await play("streaming")).output).toBe(`${whole.count},${whole.digest}`);
  });
});

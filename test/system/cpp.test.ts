import { spawn } from "node:child_process";
import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { FrameParser, readRoot } from "../../src/capnp/wire/frames.js";
import { Connection, encode } from "../../src/capnp.js";
import { Message } from "../../src/generated/rpc.js";
import { connectCapnp, serveCapnp } from "../../src/node.js";
import { NO_LIMITS } from "../../src/options/wire-limits.js";
import { sleep } from "../../src/platform/timers.js";
import { Inbox } from "../../src/transport/inbox.js";
import {
  atEnd,
  drop,
  failure,
  NO_ENTRIES,
  PROBE_SCHEMA,
  Probe,
  ProbeServer,
  probe,
  useFakeClock,
} from "../capnp/rpc/probe.js";
import { bootstrap, call, finish, promise, resolve, serving, yours } from "../capnp/rpc/scripted-peer.js";
import { eventually } from "../support/eventually.js";
import { buildPeer } from "./cpp/build.js";

let binary = "";
beforeAll(() => {
  binary = buildPeer(PROBE_SCHEMA);
}, 180_000);

/** Starts the C++ peer. At the test's end the tables must be empty, and it must exit without complaint. */
function start(commandLine, bootstrap = undefined) {
  const child = spawn(binary, commandLine, { stdio: ["pipe", "pipe", "pipe", "pipe"], timeout: 60_000 });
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
      await eventually(() => expect(connection.stats()).toEqual(NO_ENTRIES));
      expect(heard).not.toContain("abort");
    } finally {
      connection.close();
    }
    expect([await exited, complaints]).toEqual([[0, null], ""]);
  });
  return {
    child,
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
    await eventually(() => expect(server.tags).toEqual([0]));
    drop(pending);
    await eventually(() => expect(server.disposals).toBe(1));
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

  test("an exception keeps its trace", async () => {
    const { root } = connect();
    expect(await failure(root.carry())).toMatchObject({ type: "unimplemented", trace: "the trace of C++" });
    drop(root);
  });

  test("an Abort keeps its reason and its trace", async () => {
    const { child, connection, heard } = start([]);
    child.stdio[3].write(encode(Message, call(1, 7, "note", {})));
    const error = await connection.closed;
    expect(heard.splice(0)).toEqual(["abort"]);
    expect(error).toMatchObject({ trace: "the trace of C++", cause: { type: "failed", remote: true } });
    expect(error.message).toContain("not a current export ID");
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
  async function play(scenario, overrides = {}) {
    const { client, server } = probe(overrides);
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

  test("a dropped call aborts its signal, and can still use its params", async () => {
    const { output, server } = await play("cancellation");
    const [{ context, params, resolve }] = server.hung;
    expect(output).toBe("1,2");
    await eventually(() => expect(context.signal.aborted).toBe(true));
    expect((await params.cap.note({ tag: 5 })).tags).toEqual([5]);
    resolve();
  });

  test.each(["dropped-stream", "dropped-promised-stream"])("every write of a %s is delivered", async (scenario) => {
    async function write(params) {
      await sleep(20);
      ProbeServer.prototype.write.call(this, params);
    }
    const child = () => sleep(50).then(() => ({ cap: probe({ write }).client }));
    expect((await play(scenario, { child })).output).toBe("5");
  });

  test("a client that blocks for ten minutes between two calls is not cut off", async () => {
    useFakeClock();
    const { client, server } = probe();
    const { output, child } = start(["blocking"], client);
    drop(client);
    await eventually(() => expect(server.tags).toEqual([1]));
    await vi.advanceTimersByTimeAsync(600_000);
    child.stdin.end();
    expect(await output).toBe("1,2");
  });

  test("a stream arrives whole and in order", async () => {
    expect((await play("streaming")).output).toBe(`${whole.count},${whole.digest}`);
  });
});

/** Starts the C++ peer on `socket`, whose other end is ours. */
function startOn(socket, commandLine) {
  const child = spawn(binary, commandLine, { stdio: ["ignore", "pipe", "ignore", socket], timeout: 60_000 });
  onTestFinished(() => void child.kill());
  return child;
}

describe("over TCP", () => {
  test("libcapnp streams to serveCapnp, and leaves when that closes", async () => {
    const { client } = probe();
    const server = await serveCapnp(client);
    drop(client);
    const socket = createConnection(Number(server.address.split(":")[1]), "127.0.0.1");
    await once(socket, "connect");
    const child = startOn(socket, ["streaming"]);
    socket.destroy();
    expect(`${await once(child.stdout, "data")}`.trim()).toBe(`${whole.count},${whole.digest}`);
    expect((await Promise.all([once(child, "exit"), server.close()]))[0]).toEqual([0, null]);
  });

  test("connectCapnp calls libcapnp", async () => {
    const listener = createServer({ pauseOnConnect: true }, (socket) => {
      startOn(socket, []);
      socket.destroy();
    });
    onTestFinished(() => void listener.close());
    await once(listener.listen(0, "127.0.0.1"), "listening");
    const connection = connectCapnp(listener.address().port);
    const child = connection.bootstrap(Probe).child();
    expect((await child.pipeline.cap.note({ tag: 1 })).tags).toEqual([1]);
    connection.close();
  });
});

describe("a faulty frame that libcapnp survives gets the same Return from us", () => {
  const echo = (caps, more = {}) => call(1, 0, "echo", caps, more);
  const outcome = (messages) => {
    const { which, exception } = messages.find((message) => message.return?.answerId === 1).return;
    return [which, exception?.type];
  };

  /** All that the C++ server says, until it has answered question 1. */
  async function askCpp(messages) {
    const child = startOn("pipe", []);
    const socket = child.stdio[3];
    const parser = new FrameParser(NO_LIMITS);
    const heard = [];
    const say = (...said) => socket.write(Buffer.concat(said.map((message) => encode(Message, message))));
    say(bootstrap(0));
    for await (const chunk of socket) {
      const isFirst = heard.length === 0;
      parser.push(chunk);
      for (let frame = parser.next(); frame; frame = parser.next()) heard.push(readRoot(frame, Message));
      if (isFirst) say(finish(0, false), ...messages);
      if (heard.some((message) => message.return?.answerId === 1)) break;
    }
    return heard;
  }

  test.each([
    ["a null target", [echo([], { target: undefined })]],
    ["a null target and no interface", [{ call: { questionId: 1 } }]],
    ["null params", [echo([], { params: undefined })]],
    ["an unknown receiverHosted id that is passed on", [echo([yours(0), yours(7)])]],
    ["an unknown receiverHosted id that is called", [call(1, 0, "relay", [yours(7)])]],
    ["a null receiverAnswer", [call(1, 0, "relay", [{ which: "receiverAnswer" }])]],
    ["a null third party", [echo([{ which: "thirdPartyHosted" }])]],
    ["a Resolve to an unknown id", [echo([promise(4)]), resolve(4, yours(7))]],
    ["a Resolve to a null exception", [echo([promise(4)]), { resolve: { promiseId: 4, which: "exception" } }]],
    ["an empty Release", [{ which: "release" }, echo([])]],
  ])("%s", async (_, messages) => {
    const theirs = outcome(await askCpp(messages));
    const { peer } = await serving();
    await peer.say(...messages);
    expect(outcome(peer.last)).toEqual(theirs);
    expect(peer.error).toBeUndefined();
    peer.inbox.end();
  });
});

// One service and one client that use only what every runtime has. Each transport and each runtime runs them.
import {
  connectOver,
  messagePortTransport,
  RpcTarget,
  serveOver,
  stats,
  streamTransport,
  WorkerEntrypoint,
} from "capnp-jsrpc";

const CHUNK = 64 << 10;
/** Several times what a transport lets wait, so that backpressure takes part. */
const CHUNKS = 64;

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

class Counter extends RpcTarget {
  #count = 0;
  #onDispose;

  constructor(onDispose) {
    super();
    this.#onDispose = onDispose;
  }

  increment() {
    return ++this.#count;
  }

  async [Symbol.dispose]() {
    await this.#onDispose(this.#count);
    this.#onDispose[Symbol.dispose]();
  }
}

export class Smoke extends WorkerEntrypoint {
  echo(value) {
    return value;
  }

  apply(callback, value) {
    return callback(value);
  }

  counter(onDispose) {
    return new Counter(onDispose.dup());
  }

  download() {
    return numbered();
  }

  upload(stream) {
    return summarize(stream);
  }

  async untilAborted(signal, started) {
    const aborted = new Promise((resolve) => signal.addEventListener("abort", resolve));
    await started();
    await aborted;
    return signal.reason.message;
  }

  async respond(request) {
    const text = `${request.method} ${request.url} ${request.headers.get("x-name")} ${await request.text()}`;
    return new Response(text, { status: 201 });
  }

  refuse() {
    throw new RangeError("refused");
  }

  async hang(started) {
    await started();
    await new Promise(() => {});
  }
}

function numbered() {
  let index = 0;
  return new ReadableStream({
    pull: (controller) =>
      index < CHUNKS ? controller.enqueue(new Uint8Array(CHUNK).fill(index++)) : controller.close(),
  });
}

async function summarize(stream) {
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  return { length: bytes.length, inOrder: bytes.every((byte, at) => byte === Math.floor(at / CHUNK)) };
}

export const SMOKE_RESULT = {
  value: ["é😀", "12", "1970-01-01T00:00:00.005Z"],
  callback: 42,
  pipelined: 1,
  countAtDisposal: 2,
  download: { length: CHUNK * CHUNKS, inOrder: true },
  upload: { length: CHUNK * CHUNKS, inOrder: true },
  signal: "enough",
  blob: ["text/x-note", "a note"],
  response: [201, "POST https://example.com/path Ada body"],
  error: "RangeError: refused",
  tables: { connections: 1, questions: 0, answers: 0, imports: 0, exports: 0 },
};

/** Calls a `Smoke` service, and gives JSON that should equal `SMOKE_RESULT`. */
export async function smoke(api) {
  const map = await api.echo(new Map([["é😀", [12n, new Date(5)]]]));
  const [[key, [big, date]]] = map;
  const callback = await api.apply((value) => value * 2, 21);

  let onDispose: unknown;
  const disposed = new Promise((resolve) => {
    onDispose = resolve;
  });
  const promised = api.counter(onDispose);
  const pipelined = await promised.increment();
  const counter = await promised;
  await counter.increment();
  counter[Symbol.dispose]();

  const controller = new AbortController();
  const blob = await api.echo(new Blob(["a ", "note"], { type: "text/x-note" }));
  const init = { method: "POST", headers: { "x-name": "Ada" }, body: "body" };
  const response = await api.respond(new Request("https://example.com/path", init));
  const result = {
    value: [key, String(big), date.toISOString()],
    callback,
    pipelined,
    countAtDisposal: await disposed,
    download: await summarize(await api.download()),
    upload: await api.upload(numbered()),
    signal: await api.untilAborted(controller.signal, () => controller.abort(new Error("enough"))),
    blob: [blob.type, await blob.text()],
    response: [response.status, await response.text()],
    error: await api.refuse().catch(String),
  };
  const held = ({ questions, answers, imports, exports }) => questions + answers + imports + exports;
  for (let tries = 0; tries < 500 && held(stats(api)) > 0; tries++) await pause(10);
  return { ...result, tables: stats(api) };
}

export async function smokeOver(transport) {
  const api = connectOver(transport);
  try {
    return await smoke(api);
  } finally {
    api[Symbol.dispose]();
  }
}

export function streamPair() {
  const [up, down] = [new TransformStream(), new TransformStream()];
  return [
    streamTransport(down.readable, up.writable),
    streamTransport({ readable: up.readable, writable: down.writable }),
  ];
}

export function portPair() {
  const { port1, port2 } = new MessageChannel();
  return [messagePortTransport(port1), messagePortTransport(port2)];
}

/** Runs both ends here, and waits for the serving end to notice the close. */
export async function smokeBetween([near, far]) {
  const served = serveOver(far, Smoke);
  const result = await smokeOver(near);
  await served.closed;
  return result;
}

import { RpcStub, RpcTarget, WorkerEntrypoint, waitUntil } from "cloudflare:workers";
import { converse, handleConnect, handleFetch, seen } from "./handlers.js";
import * as helpers from "./helpers.js";

const { pause, reasonOf, streamOf, textOf, until } = helpers;

export class Point {
  x = 1;
}

export class Counter extends RpcTarget {
  #count = 0;
  #onDispose;

  constructor(onDispose) {
    super();
    this.#onDispose = onDispose;
  }
  increment(by = 1) {
    this.#count += by;
    return this.#count;
  }
  /** Takes its number on arrival, and only then deals with what came with the call. */
  async next(extra) {
    const number = ++this.#count;
    if (extra instanceof ReadableStream) await textOf(extra);
    return number;
  }
  get value() {
    return this.#count;
  }
  child() {
    return new Counter();
  }
  [Symbol.dispose]() {
    this.#onDispose?.();
  }
}

export class QuotaError extends Error {
  name = "QuotaError";
  code = 429;
}

export const errorTypes = { Error, TypeError, RangeError, ReferenceError, SyntaxError, EvalError, URIError };

const throwables = {
  detailed: () => Object.assign(new RangeError("too far", { cause: "why" }), { code: 42 }),
  custom: () => new QuotaError("over", { cause: new TypeError("root") }),
  aggregate: () => new AggregateError([new TypeError("one"), new RangeError("two")], "several"),
  dom: () => new DOMException("gone", "AbortError"),
  text: () => "plain text",
  object: () => ({ code: 7 }),
};

/** The same members on an entrypoint and on a target, so that one set of cases judges what each lets through. */
const withMembers = (Base) =>
  class extends Base {
    ownValue = 1;
    ownFunction = () => 2;

    static onClass() {}
    get answer() {
      return 42;
    }
    get eventual() {
      return Promise.resolve({ x: 1 });
    }
    get faulty() {
      throw new RangeError("getter failed");
    }
    get tree() {
      return {
        branch: { leaf: 5 },
        leafOfThis() {
          return this.branch.leaf;
        },
        nothing: undefined,
        array: [1, 2],
        map: new Map([[1, 2]]),
        instance: new Point(),
        text: "abc",
        target: new Counter(),
        tool: Object.assign(() => 3, { version: 4 }),
        dup: () => "reached",
      };
    }
    alarm() {
      return "rang";
    }
    webSocketMessage() {
      return "heard";
    }
    add(a, b) {
      return a + b;
    }
  };

class Members extends withMembers(RpcTarget) {}

class Gateway extends RpcTarget {
  constructor(next) {
    super();
    this.next = next;
  }
  get third() {
    return this.next;
  }
}

/** Keeps a session open, and with it the callee's record of what happened there. */
class Session extends RpcTarget {
  #events = [];
  #kept;
  #state;
  #open = false;

  #counter(name) {
    return new Counter(() => this.#events.push(name));
  }
  get events() {
    return [...this.#events];
  }
  get state() {
    return { ...this.#state };
  }
  counter(name) {
    return this.#counter(name);
  }
  sameTwice() {
    const counter = this.#counter("shared");
    return { first: counter, second: counter };
  }
  twoStubsOfOne() {
    this.#kept ??= this.#counter("again");
    return this.#kept;
  }
  nested() {
    return [this.#counter("a"), { map: new Map([["key", this.#counter("b")]]) }];
  }
  withDisposer(withStub) {
    const extra = withStub ? { counter: this.#counter("inner") } : {};
    return { size: 1, ...extra, [Symbol.dispose]: () => this.#events.push("result") };
  }
  disposableFunction() {
    return Object.assign(() => "called", { [Symbol.dispose]: () => this.#events.push("function") });
  }
  besideUnserializable() {
    return { counter: this.#counter("orphan"), point: new Point() };
  }
  handOver() {
    this.#kept = new RpcStub(this.#counter("handed over"));
    return { counter: this.#kept };
  }
  deepParts() {
    return { part: { stub: new RpcStub(this.#counter("deep")) } };
  }
  usesItsStub(disposable) {
    const counter = new RpcStub(this.#counter("used"));
    return { counter, next: () => counter.increment(), ...(disposable && { [Symbol.dispose]() {} }) };
  }
  keep(value) {
    this.#kept = value;
  }
  keepDuplicate(stub) {
    this.#kept = stub.dup();
  }
  callKept(...parameters) {
    return this.#kept(...parameters);
  }
  incrementKept() {
    return this.#kept.increment();
  }
  disposeKept() {
    helpers.dispose(this.#kept);
  }
  readKept() {
    return textOf(this.#kept);
  }
  verifyKept() {
    return helpers.verify(this.#kept);
  }
  reasonOfKept() {
    return reasonOf(this.#kept);
  }
  /** Returns a counter, or the given stub, once `open()` has been called. */
  async gated(stub) {
    await until(() => this.#open, "the gate opens");
    return stub ? stub.dup() : this.#counter("gated");
  }
  open() {
    this.#open = true;
  }
  source(options) {
    const { stream, state } = helpers.source(options);
    this.#state = state;
    return stream;
  }
  sink(options) {
    const { stream, state } = helpers.sink(options);
    this.#state = state;
    return stream;
  }
  signal() {
    this.#kept = new AbortController();
    return { nested: [this.#kept.signal] };
  }
  abort(reason) {
    this.#kept.abort(reason);
  }
  async watch(options) {
    this.#state = { abortedOnArrival: options.deep[0].signal.aborted };
    return reasonOf(options.deep[0].signal);
  }
  async listen(signal) {
    let heard = 0;
    signal.addEventListener("abort", () => heard++);
    this.#state = { abortedOnArrival: signal.aborted };
    await until(() => signal.aborted, "the signal aborts");
    return heard;
  }
}

class Abortable extends RpcTarget {
  #ctx;

  constructor(ctx) {
    super();
    this.#ctx = ctx;
  }
  never() {
    // A timer keeps workerd from calling the request hung.
    return new Promise((resolve) => setTimeout(resolve, 20_000)?.unref?.());
  }
  abort(message) {
    this.#ctx.abort(new RangeError(message));
  }
}

const noted = new Set();

// Not a private field, because the gateway's Durable Object borrows the methods of `Service`.
const callsOn = new WeakMap();

// Outside the class, because each session has an instance of its own.
let lastDisposals = 0;

export class Service extends withMembers(WorkerEntrypoint) {
  fetch(request) {
    return handleFetch(request, this.env);
  }
  connect(socket) {
    return handleConnect(socket);
  }
  seen(name) {
    return seen.get(name);
  }
  responseWith(init) {
    return new Response(null, init);
  }
  async converse(socket, text) {
    return { ...(await socket.opened), answer: await converse(socket, text) };
  }
  async socketToNext(address) {
    const socket = this.env.NEXT.connect(address, { allowHalfOpen: true });
    await socket.opened;
    return socket;
  }

  get props() {
    return this.ctx.props;
  }
  withProps(props) {
    return this.ctx.exports.Service({ props });
  }
  propsThroughExports(props) {
    return this.withProps(props).props;
  }
  addThrough(binding) {
    return binding.add(1, 2);
  }
  abortable() {
    return new Abortable(this.ctx);
  }
  noteLater(name) {
    waitUntil(pause(20).then(() => noted.add(name)));
  }
  noted(name) {
    return noted.has(name);
  }

  callsOnThisInstance() {
    callsOn.set(this, (callsOn.get(this) ?? 0) + 1);
    return callsOn.get(this);
  }
  context() {
    return { waitUntil: typeof this.ctx.waitUntil, next: typeof this.env.NEXT.add };
  }
  echo(value) {
    return value;
  }
  parameters(...values) {
    return values;
  }
  describe(value) {
    const { byteLength, buffer } = value;
    return { type: value.constructor.name, byteLength, bufferLength: buffer?.byteLength };
  }
  unserializable() {
    return { point: new Point() };
  }
  float16() {
    return new Float16Array([1.5]);
  }

  members() {
    return new Members();
  }
  session() {
    return new Session();
  }
  counter() {
    return new Counter();
  }
  lastOfSession() {
    return new Counter(() => lastDisposals++);
  }
  lastDisposals() {
    return lastDisposals;
  }
  bundle() {
    return { label: "bundle", inner: { counter: new Counter() }, [Symbol.dispose]() {} };
  }
  adder(a) {
    return (b) => a + b;
  }
  duplicate(stub) {
    return stub.dup();
  }
  callBack(callback, ...values) {
    return callback(...values);
  }
  async incrementTwice(counter) {
    await counter.increment();
    return counter.increment();
  }
  valueOfCounter(counter) {
    return counter.value;
  }
  async countDown(number, callback) {
    return number === 0 ? "done" : `${number} ${await callback(number - 1)}`;
  }
  async catchFrom(callback) {
    const { name, message, remote } = await helpers.failure(callback());
    return { name, message, remote };
  }
  async sixCalls(counter) {
    const extras = [0, 0, new AbortController().signal, 0, streamOf("a"), 0];
    return Promise.all(extras.map((extra) => counter.next(extra)));
  }
  get third() {
    return this.env.NEXT;
  }
  gateway() {
    return new Gateway(this.env.NEXT);
  }
  /** Calls the third party, and returns that very call. */
  forward(method, ...values) {
    return this.env.NEXT[method](...values);
  }

  text(stream) {
    return textOf(stream);
  }
  texts({ list, map }) {
    return Promise.all([...list, ...map.values()].map(textOf));
  }
  verify(stream) {
    return helpers.verify(stream);
  }
  async readFailure(stream) {
    return (await helpers.failure(textOf(stream))).message;
  }
  readOnceAndCancel(stream, reason) {
    return helpers.readOnceAndCancel(stream, reason);
  }
  download(...chunks) {
    return streamOf(...chunks);
  }
  downloads() {
    return { list: [streamOf("a"), streamOf("b")], deep: { map: new Map([["key", streamOf("c")]]) } };
  }
  patterned(options) {
    return helpers.source(options).stream;
  }
  failingStream(...chunks) {
    return helpers.failingStream(...chunks);
  }
  fixedStream(length, text) {
    return helpers.fixedStream(length, text);
  }
  declaredLength(stream) {
    return helpers.declaredLength(stream);
  }
  compressedResponse(encoding) {
    return helpers.compressedResponse(encoding);
  }
  bodyText(message) {
    return message.text();
  }
  async streamToCallback(callback) {
    return textOf(await callback(streamOf("to ", "and fro")));
  }
  fill({ writable }, ...chunks) {
    return helpers.writeAll(writable, ...chunks);
  }
  writeAndAbort(writable, chunk) {
    return helpers.writeAndAbort(writable, chunk);
  }
  pipe(readable, writable) {
    return readable.pipeTo(writable);
  }

  reason(signal) {
    return reasonOf(signal);
  }
  reasons(signals) {
    return Promise.all(signals.map(reasonOf));
  }
  aborted(signal) {
    return [signal.aborted, signal.reason];
  }
  abortedSignal(reason) {
    return AbortSignal.abort(reason);
  }
  async everything({ before, signal, callback, writable, after }) {
    await helpers.writeAll(writable, await callback());
    return [await textOf(before), await textOf(after), await reasonOf(signal)];
  }

  fail(kind) {
    throw throwables[kind]();
  }
  failWith(type, message) {
    throw new errorTypes[type](message);
  }
  async failLater() {
    await pause(1);
    throw new RangeError("later");
  }
  errorValue(kind) {
    return throwables[kind]();
  }
}

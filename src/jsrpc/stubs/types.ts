/// <reference lib="esnext.disposable" preserve="true" />

import type { Socket, SocketAddress, SocketOptions, WorkerWebSocket } from "./socket-types.js";

type AnyFunction = (...parameters: never[]) => unknown;
type Primitive = string | number | bigint | boolean | symbol | null | undefined;

/** What travels as a stub. */
type ByReference = { __RPC_TARGET_BRAND: never } | AnyFunction;

/**
 * Tells the type checker which classes are in the `types` option, so that they keep their types in a call. A class with
 * a private member needs no entry.
 *
 * ```ts
 * declare module "capnp-jsrpc" {
 *   interface ValueTypes { Money: Money }
 * }
 * ```
 */
// biome-ignore lint/suspicious/noEmptyInterface: the application adds to it.
export interface ValueTypes {}

/** Whether only an instance of its class is a `T`. If such a value arrives at all, it arrives as itself. */
type IsNominal<T> = [T] extends [ByReference] ? false : { [Key in keyof T]: T[Key] } extends T ? false : true;

/** R2's objects and checksums, known by their shape. */
type R2Type =
  | { httpEtag: string; writeHttpMetadata: AnyFunction }
  | { md5?: ArrayBuffer; toJSON(): { md5?: string; sha512?: string } };

/** What arrives as the type that it was, with no stub inside. Node's types and the DOM's both declare all of these. */
type Whole = Date | RegExp | ArrayBuffer | View | WebType | R2Type | ValueTypes[keyof ValueTypes];
type WebType = AbortSignal | Headers | Request | Response | Blob | Socket;
type WebStream = ReadableStream<unknown> | WritableStream<never>;

// Node's own types arrive as the web's. They are known by their shape, since a project may lack their declarations.
type NodeReadable = { pipe: AnyFunction; readableEnded: boolean };
type NodeWritable = { write: AnyFunction; writableEnded: boolean };
type NodeBuffer = ArrayBufferView & { swap16: AnyFunction };
type NodeType = NodeReadable | NodeWritable | NodeBuffer;
type View = ArrayBufferView & { swap16?: never };

/** Nothing in it needs rewriting. Testing for this first keeps the names of recursive types, such as JSON. */
type Data<Leaf> = Primitive | Whole | Leaf | readonly Data<Leaf>[] | { readonly [key: string]: Data<Leaf> };

type Brand = `__${string}_BRAND`;
type ReservedOnStub = "dup" | "constructor" | "then" | Brand;
type ReservedOnEntrypoint =
  "ctx" | "env" | "fetch" | "connect" | "alarm" | "webSocketMessage" | "webSocketClose" | "webSocketError";

interface StubOf<T> {
  /** For the type checker only. */
  readonly __RPC_STUB_BRAND: T;
}

interface StubControls<T> extends StubOf<T>, Disposable {
  /** Another stub of the same target, to be disposed separately. */
  dup(): Stub<T>;
}

/** A binding, ours or a Worker's. */
type AnyService = { fetch: AnyFunction; connect: AnyFunction };

/** A binding that has travelled. Its `connect` is now a call, like any other. */
type ReceivedService<T> = { [Key in keyof T as Exclude<Key, "connect">]: T[Key] } & Disposable & {
    connect(address: SocketAddress, options?: SocketOptions): Promise<Socket>;
  };

type Stepped<Item> = AsyncIterable<Item> | Generator<Item, unknown, never>;

/** How a generator or another async iterable arrives, and what can be done with the call that gives one. */
interface RemoteIterable<Item> extends AsyncIterable<Item> {
  next(): Promise<IteratorResult<Item, unknown> & Disposable>;
  return(): Promise<IteratorResult<Item, unknown> & Disposable>;
}

interface IterableStub<Item> extends RemoteIterable<Item>, Disposable {
  /** Another stub of the same iterator, to be disposed separately. */
  dup(): IterableStub<Item>;
}

/** A call's promise or a path on one, which gives a `T`. */
export interface Promised<T> {
  /** For the type checker only. */
  readonly __RPC_PROMISE_BRAND: T;
}

/** `T` once each promise in it, at any depth, has given way to its value. */
export type Arrived<T> =
  T extends Promised<infer Value>
    ? Value
    : T extends Data<WebStream> | StubOf<unknown> | ByReference | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
      ? T
      : { [Key in keyof T]: Arrived<T[Key]> };

/** `T` as the other side gets it: targets and functions, at any depth, have become stubs. */
type Received<T> = unknown extends T
  ? T
  : T extends Promised<infer Value>
    ? Received<Value>
    : T extends StubOf<infer Target>
      ? Stub<Target>
      : T extends ByReference
        ? Stub<T>
        : T extends Data<WebStream>
          ? T
          : T extends NodeType
            ? ReceivedFromNode<T>
            : T extends Map<infer Key, infer Value>
              ? Map<Received<Key>, Received<Value>>
              : T extends ReadonlyMap<infer Key, infer Value>
                ? ReadonlyMap<Received<Key>, Received<Value>>
                : T extends Set<infer Value>
                  ? Set<Received<Value>>
                  : T extends ReadonlySet<infer Value>
                    ? ReadonlySet<Received<Value>>
                    : T extends readonly unknown[]
                      ? ReceivedList<T>
                      : T extends object
                        ? ReceivedObject<T>
                        : T;

type ReceivedObject<T> = T extends AnyService
  ? ReceivedService<T>
  : T extends Stepped<infer Item>
    ? IterableStub<Received<Item>>
    : IsNominal<T> extends true
      ? T
      : { [Key in keyof T as Exclude<Key, symbol>]: Received<T[Key]> };

type ReceivedFromNode<T> = T extends NodeBuffer
  ? Uint8Array
  : T extends NodeReadable
    ? ReadableStream<Uint8Array>
    : WritableStream<Uint8Array>;

// A mapped array is expanded at once, and a written one on demand, which a recursive type needs.
type ReceivedList<T extends readonly unknown[]> = T[number][] extends T
  ? T extends unknown[]
    ? Received<T[number]>[]
    : readonly Received<T[number]>[]
  : { [Index in keyof T]: Received<T[Index]> };

/** What may be passed for a parameter of type `T`: a target and its stub stand for each other, at any depth. With `Early`, so may promises. */
type Sent<T, Early> = Early extends true ? Given<T, Early> | Promised<Given<T, false>> : Given<T, Early>;

type Given<T, Early> = unknown extends T
  ? T
  : T extends StubOf<infer Target>
    ? StubOf<Target> | (Target extends ByReference ? Local<Target> : Service<Target>)
    : T extends ByReference
      ? StubOf<T> | Local<T>
      : T extends Data<NodeType>
        ? T | (Early extends true ? SentData<T, Early> : never)
        : T extends WebStream
          ? T | (T extends ReadableStream<unknown> ? NodeReadable : NodeWritable)
          : T extends ReadonlyMap<infer Key, infer Value>
            ? ReadonlyMap<Sent<Key, Early>, Sent<Value, Early>>
            : T extends ReadonlySet<infer Value>
              ? ReadonlySet<Sent<Value, Early>>
              : T extends readonly unknown[]
                ? SentList<T, Early>
                : SentObject<T, Early>;

/** Plain data with promises in it. */
type SentData<T, Early> = T extends Primitive | Whole | NodeType
  ? never
  : T extends readonly unknown[]
    ? SentList<T, Early>
    : { [Key in keyof T]: Sent<T[Key], Early> };

type SentObject<T, Early> = T extends AnyService
  ? T | ReceivedService<T>
  : T extends Stepped<infer Item>
    ? Stepped<Sent<Item, Early>>
    : IsNominal<T> extends true
      ? T
      : { [Key in keyof T]: Sent<T[Key], Early> };

type SentList<T extends readonly unknown[], Early> = T[number][] extends T
  ? readonly Sent<T[number], Early>[]
  : { [Index in keyof T]: Sent<T[Index], Early> };

/** The other side awaits whatever a callback returns, so it may be async or not, however it was declared. */
type Local<T> = T extends (...parameters: infer Parameters) => infer Result
  ? T | ((...parameters: Parameters) => Awaited<Result> | Promise<Awaited<Result>>)
  : T;

/** What a call or a read resolves to. */
type Outcome<T> = unknown extends T
  ? T
  : T extends StubOf<unknown> | ByReference
    ? Received<T>
    : T extends object
      ? Received<T> & Disposable
      : T;

type Callable<T> = T extends (...parameters: infer Parameters) => infer Result
  ? {
      (...parameters: { [Index in keyof Parameters]: Sent<Parameters[Index], true> }): Pipelined<Awaited<Result>>;
      // The last is the one that `Parameters` sees.
      (...parameters: { [Index in keyof Parameters]: Sent<Parameters[Index], false> }): Pipelined<Awaited<Result>>;
    }
  : unknown;

type Members<T, Reserved = never> = {
  readonly [Key in keyof T as Exclude<Key, symbol | number | ReservedOnStub | Reserved>]-?: Property<Awaited<T[Key]>>;
};

/** What can be reached through `T` without waiting for it. A path stops at collections and built-in objects. */
type Path<T> = unknown extends T
  ? unknown
  : [T] extends [never]
    ? unknown
    : [T] extends [StubOf<infer Target>]
      ? Callable<Target> & Members<Target, "catch" | "finally">
      : [T] extends [
            Whole | WebStream | NodeType | readonly unknown[] | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>,
          ]
        ? unknown
        : [T] extends [object]
          ? ObjectPath<T>
          : unknown;

type ObjectPath<T> = [T] extends [ByReference]
  ? Callable<T> & Members<T, "catch" | "finally">
  : [T] extends [AnyService]
    ? ReceivedService<T>
    : [T] extends [Stepped<infer Item>]
      ? RemoteIterable<Received<Item>>
      : IsNominal<T> extends true
        ? unknown
        : Members<T, "catch" | "finally">;

export type Property<T> = Promise<Outcome<T>> & Promised<T> & Path<NonNullable<T>>;

/** A reference to a `T` that lives elsewhere. Its methods and getters are asynchronous; dispose of it when done. */
export type Stub<T> = Callable<T> & Members<T> & StubControls<T>;

/** The promise of a remote `T`. Calls can be made on it before it settles; disposing of it disposes of its result. */
export type Pipelined<T> = Property<T> & Disposable;

/** A member of a service whose type was not given. */
interface Untyped extends Promise<unknown>, AsyncIterable<unknown>, Disposable {
  (...parameters: unknown[]): UntypedPath;
}
type UntypedPath = Untyped & { readonly [name: string]: UntypedPath };

/** A binding to the entrypoint or Durable Object `T`. Without `T`, any name can be called and gives `unknown`. */
export type Service<T = unknown> = Disposable & {
  /** Sends an HTTP request to the service's `fetch` handler. */
  fetch(
    input: string | URL | Request,
    init?: RequestInit | null,
  ): Promise<Response & { readonly webSocket?: WorkerWebSocket | null }>;
  /** Opens a tunnel to the service's `connect` handler. */
  connect(address: SocketAddress, options?: SocketOptions): Socket;
} & (unknown extends T ? { readonly [name: string]: UntypedPath } : Members<T, ReservedOnEntrypoint>);

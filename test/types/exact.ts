// Compiled, never run: each line of `checks` is a type error unless the two types are the same.
import type { WorkerWebSocket } from "../../src/jsrpc/stubs/socket-types.js";
import type { Pipelined, Service, Stub } from "../../src/jsrpc/stubs/types.js";

/** As it is published. Its source would bring in the whole library, which needs newer types than these projects have. */
declare const RpcTarget: abstract new () => { __RPC_TARGET_BRAND: never };

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
type Mutual<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
type Holds<T extends true> = T;
type Fails<T extends false> = T;
type Accepts<Parameter, Value> = [Value] extends [Parameter] ? true : false;

type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
interface User {
  name: string;
  message: string;
  born?: Date;
  extra: unknown;
  friends: User[];
}
type Tree = Counter | Tree[];

class Counter extends RpcTarget {
  #count = 0;
  increment(by = 1) {
    this.#count += by;
    return this.#count;
  }
  get value() {
    return this.#count;
  }
}

declare class ForeignTarget {
  __RPC_TARGET_BRAND: never;
  ping(): "pong";
}

declare class Api {
  __WORKER_ENTRYPOINT_BRAND: never;
  protected secret: string;
  ctx: object;
  env: object;
  alarm(): void;
  get version(): number;
  nothing(): void;
  never(): never;
  flag(): Promise<boolean>;
  anything(): unknown;
  json(value: Json): Json;
  user(): Promise<User>;
  maybe(): Counter | undefined;
  tuple(): readonly [number, Counter, string?];
  collections(): { list: readonly Counter[]; map: ReadonlyMap<string, Counter>; set: ReadonlySet<number> };
  tree(): Tree[];
  error(): RangeError;
  counter(): Counter;
  stub(): Stub<Counter>;
  foreign(): ForeignTarget;
  bundle(): { inner: { counter: Counter }; [Symbol.dispose](): void };
  adder(): (amount: number) => number;
  stream(body: ReadableStream<Uint8Array>, options: { signal: AbortSignal }): ReadableStream<Uint8Array>;
  each(callback: (item: string, index: number) => void): void;
  map(callback: Stub<(item: string) => number>): void;
  takeTarget(options: { counter: Counter }): void;
  takeStub(counter: Stub<Counter>): void;
}

type Remote = Service<Api>;
type Result<Name extends keyof Remote> = Remote[Name] extends (...parameters: never[]) => infer R ? Awaited<R> : never;

export type checks = [
  Holds<Same<Result<"nothing">, void>>,
  Holds<Same<Result<"never">, never>>,
  Holds<Same<Result<"flag">, boolean>>,
  Holds<Same<Result<"anything">, unknown>>,
  Holds<Same<Awaited<Remote["version"]>, number>>,
  Holds<Same<Result<"counter">, Stub<Counter>>>,
  Holds<Same<Result<"stub">, Stub<Counter>>>,
  Holds<Same<Result<"foreign">, Stub<ForeignTarget>>>,
  Holds<Same<Result<"maybe">, Stub<Counter> | undefined>>,
  Holds<Same<ReturnType<Remote["counter"]>, Pipelined<Counter>>>,
  Holds<Same<Result<"stream">, ReadableStream<Uint8Array> & Disposable>>,
  Holds<Same<Result<"tuple">, readonly [number, Stub<Counter>, string?] & Disposable>>,
  Holds<Same<Result<"collections">["list"], readonly Stub<Counter>[]>>,
  Holds<Same<Result<"collections">["map"], ReadonlyMap<string, Stub<Counter>>>>,
  Holds<Same<Result<"collections">["set"], ReadonlySet<number>>>,
  Holds<Same<Result<"user">["friends"][0]["extra"], unknown>>,
  Holds<Mutual<Result<"user">, User & Disposable>>,
  Holds<Mutual<Result<"error">, RangeError & Disposable>>,
  Holds<Same<Extract<Result<"json">, unknown[]>[0], Json>>,
  Holds<Accepts<Result<"tree">[0], Stub<Counter>[][]>>,
  Holds<Same<keyof Remote & ("ctx" | "env" | "alarm" | "secret" | "__WORKER_ENTRYPOINT_BRAND"), never>>,
  Fails<Accepts<Parameters<Remote["takeStub"]>[0], Stub<ForeignTarget>>>,
  Fails<Accepts<Parameters<Remote["takeTarget"]>[0], { counter: number }>>,
  Fails<Accepts<Parameters<Remote["map"]>[0], (item: string) => string>>,
];

declare function same<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

type Fetched = Response & { readonly webSocket?: WorkerWebSocket | null };

export async function usage(api: Remote, untyped: Service, plain: Service<{ add(a: number): number }>, json: Json) {
  using counter = await api.counter();
  using bundle = api.bundle();
  same<number>()(await bundle.inner.counter.increment(2));
  same<number>()(await counter.dup().value);
  same<number>()(await api.adder()(1));
  same<number>()(await api.maybe().increment());
  same<number>()(await api.stub().increment());
  same<string>()(await api.user().name);
  same<number>()(await plain.add(1));
  same<unknown>()(await untyped.any(1).path.run());
  same<Fetched>()(await api.fetch("http://a.test/", { method: "POST" }));
  same<Fetched>()(await untyped.fetch("http://a.test/"));
  await api.json(json);
  await api.each((item, index) => {
    same<string>()(item);
    same<number>()(index);
  });
  await api.map(async (item) => {
    same<string>()(item);
    return item.length;
  });
  for (const value of [counter, new Counter()]) {
    await api.takeTarget({ counter: value });
    await api.takeStub(value);
  }
}

// Compiled, never run: each line of `Checks` is a type error unless it holds.

import type { R2Checksums, R2ObjectBody } from "../../src/features/worker-values/r2.js";
import { RpcTarget } from "../../src/jsrpc/stubs/target.js";
import type { Service, Stub } from "../../src/jsrpc/stubs/types.js";
import type { ValueType } from "../../src/options/value-types.js";
import { deserialize, serialize } from "../../src/presets/serialize.js";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
type Holds<T extends true> = T;
type Fails<T extends false> = T;
type Accepts<Parameter, Value> = [Value] extends [Parameter] ? true : false;

declare class Money {
  protected hidden: 1;
  plus(other: Money): Money;
}
declare class Vector {
  x: number;
  length(): number;
}
declare class Counter extends RpcTarget {
  protected hidden: 1;
  next(): number;
}

declare module "../../src/jsrpc/stubs/types.js" {
  interface ValueTypes {
    Vector: Vector;
  }
}

declare const api: Service<{
  money(): Money;
  vector(): Vector;
  nested(): { prices: Map<string, Money[]>; at: Vector | null; counter: Counter; tool: { length(): number } };
  pay(amount: Money): void;
  counter(): Counter;
  file(): R2ObjectBody | null;
  checksums(): R2Checksums;
  printable(): { toJSON(): string };
}>;
type Result<Name extends keyof typeof api> = (typeof api)[Name] extends (...parameters: never) => infer Call
  ? Awaited<Call>
  : never;

export type Checks = [
  Holds<Same<Result<"money">, Money & Disposable>>,
  Holds<Same<Result<"vector">, Vector & Disposable>>,
  Holds<Same<Result<"nested">["prices"], Map<string, Money[]>>>,
  Holds<Same<Result<"nested">["at"], Vector | null>>,
  Holds<Same<Result<"nested">["counter"], Stub<Counter>>>,
  Holds<Same<Result<"nested">["tool"]["length"], Stub<() => number>>>,
  Holds<Same<Parameters<typeof api.pay>[0], Money>>,
  Holds<Same<Result<"file">, (R2ObjectBody & Disposable) | null>>,
  Holds<Same<Result<"checksums">, R2Checksums & Disposable>>,
  Holds<Same<Result<"printable">["toJSON"], Stub<() => string>>>,
  // A path cannot run into a copy.
  Fails<Accepts<{ plus: unknown }, ReturnType<typeof api.money>>>,
  Fails<Accepts<{ x: unknown }, ReturnType<typeof api.vector>>>,
  Holds<Accepts<{ next: unknown }, ReturnType<typeof api.counter>>>,
];

declare const vector: ValueType<Vector, [x: number]>;
declare const money: ValueType<Money, bigint>;
// @ts-expect-error: encode() must give what decode() takes.
export const mismatched: ValueType<Vector, string> = vector;
deserialize(serialize(1, { types: [vector, money] }), { types: [vector, money] });
// As it could be before it had options.
[1].map(serialize).map(deserialize);

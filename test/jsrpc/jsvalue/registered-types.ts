import type { ValueType } from "capnp-jsrpc";

export class Money {
  #cents;
  constructor(
    cents,
    readonly currency = "EUR",
  ) {
    this.#cents = cents;
    Object.freeze(this);
  }
  get cents() {
    return this.#cents;
  }
}

/** Holds anything, and has no public property. */
export class Box {
  #contents;
  constructor(contents) {
    this.#contents = contents;
  }
  open() {
    return this.#contents;
  }
}

export class Link {}

export class Declined extends Error {
  override name = "Declined";
  constructor(readonly amount) {
    super(`declined ${amount.cents}`);
  }
}

export function typeFor(Class, encode, decode, version = 1): ValueType {
  return { name: Class.name, version, is: (value) => value instanceof Class, encode, decode };
}

export const money = typeFor(
  Money,
  ({ cents, currency }) => ({ cents, currency }),
  (data, version) => (version === 1 ? new Money(data) : new Money(data.cents, data.currency)),
  2,
);

export const types = [
  money,
  typeFor(
    Box,
    (box) => box.open(),
    (contents) => new Box(contents),
  ),
  typeFor(
    Link,
    (link) => ({ ...link }),
    (data) => Object.assign(new Link(), data),
  ),
  typeFor(
    Declined,
    (error) => error.amount,
    (amount) => new Declined(amount),
  ),
];

/** What a stock Worker sees of `new Money(5)`. */
export const tagged = { $jsrpcType: "Money", version: 2, data: { cents: 5, currency: "EUR" } };

/** The application's own data, in and around the tagged form. */
export const lookAlikes = [
  tagged,
  { ...tagged, $jsrpcType: "Unknown" },
  { version: 2, data: tagged, $jsrpcType: "Money" },
  { ...tagged, $$jsrpcType: 1, $$$jsrpcType: 2 },
  { $$jsrpcType: "Money", version: 2, data: 5 },
  new Map([[tagged, [tagged]]]),
];

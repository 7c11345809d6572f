import { IS_SET } from "../marks.js";

export const INSPECT: unique symbol = /* @__PURE__ */ Symbol.for("nodejs.util.inspect.custom") as never;

/** Past this many, printing a list says only how many more there are. */
const PRINTED_ELEMENTS = 100;

/** A read-only array whose elements are read when they are asked for. */
export function listView<Element>(
  length: number,
  element: (index: number) => Element,
  isSet: (index: number) => boolean,
): readonly Element[] {
  return new Proxy<Element[]>(printable as Element[], new Elements(length, element, isSet));
}

/** What every list's proxy stands on. It must be an array for `Array.isArray`, and Node prints it in the proxy's place. */
const printable: unknown[] = /* @__PURE__ */ Object.defineProperty([], INSPECT, {
  configurable: true,
  value(this: unknown[]) {
    const more = this.length - PRINTED_ELEMENTS;
    return [...this.slice(0, PRINTED_ELEMENTS), ...(more > 0 ? [`... ${more} more`] : [])];
  },
});

export function refuseChange(): never {
  throw new TypeError("A view cannot be changed. To get plain values, use decode().");
}

class Elements<Element> implements ProxyHandler<Element[]> {
  constructor(
    private readonly length: number,
    private readonly element: (index: number) => Element,
    private readonly isSet: (index: number) => boolean,
  ) {}

  get(target: Element[], key: string | symbol): unknown {
    if (key === "length") return this.length;
    const index = this.#index(key);
    if (index >= 0) return this.element(index);
    if (key === Symbol.iterator) return () => this.#iterate();
    if (key === IS_SET) return (each: string | number) => this.#index(`${each}`) >= 0 && this.isSet(Number(each));
    return Reflect.get(target, key);
  }

  has(target: Element[], key: string | symbol): boolean {
    return this.#index(key) >= 0 || key in target;
  }

  ownKeys(): string[] {
    return [...Array.from({ length: this.length }, (_, index) => `${index}`), "length"];
  }

  getOwnPropertyDescriptor(_: Element[], key: string | symbol): PropertyDescriptor | undefined {
    if (key === "length") return { value: this.length, writable: true };
    const index = this.#index(key);
    return index < 0 ? undefined : { value: this.element(index), enumerable: true, configurable: true };
  }

  set(): never {
    return refuseChange();
  }

  defineProperty(): never {
    return refuseChange();
  }

  deleteProperty(): never {
    return refuseChange();
  }

  preventExtensions(): never {
    return refuseChange();
  }

  setPrototypeOf(): never {
    return refuseChange();
  }

  /** The element that a property names, or -1. */
  #index(key: string | symbol): number {
    const index = typeof key === "string" && key !== "" ? Number(key) : -1;
    return index >>> 0 === index && index < this.length ? index : -1;
  }

  *#iterate(): Generator<Element> {
    for (let index = 0; index < this.length; index++) yield this.element(index);
  }
}

import { builtInType, defineOwn, isObjectPrototype, typeName } from "../../clone/built-ins.js";
import { RealDate } from "../../platform/date.js";
import { dispose } from "../../platform/dispose.js";
import { nodeBuffer } from "../../platform/text.js";
import type { ValueSteps } from "./codec.js";
import { attempt } from "./instances.js";

/** What a part costs beyond its text or bytes. */
const PART_BYTES = 8;

const originals = new WeakMap<object, object>();

/** What the methods of a copied object get as `this`. Any other object stands for itself. */
export function originalOf(object: object): object {
  return originals.get(object) ?? object;
}

/**
 * A copy of a value as it is now, for one that must wait before it is serialized. It copies the data, and keeps
 * shared and circular references. `other` says what stands for each function, symbol and instance of a class.
 */
export class Snapshot {
  /** Roughly, the size of what has been copied. */
  bytes = 0;
  #copies: Map<object, unknown> | undefined;
  /** What `other` was asked about, if there are types. */
  #instances: object[] | undefined;

  constructor(
    private readonly other: (part: object | symbol) => unknown,
    private readonly steps?: ValueSteps,
  ) {}

  /** As `of`, but values of registered types are copied too, where their types can do that. */
  ofWhole(value: unknown): unknown {
    const { steps } = this;
    const copy = this.of(value);
    const remade = this.#instances && steps?.types?.remake(this.#instances, steps);
    return remade ? new Snapshot((part) => remade.get(part) ?? part, steps).of(copy) : copy;
  }

  of(value: unknown): unknown {
    this.bytes += typeof value === "string" ? 2 * value.length + PART_BYTES : PART_BYTES;
    if (typeof value === "symbol") return this.other(value);
    if (value === null || (typeof value !== "object" && typeof value !== "function")) return value;
    this.#copies ??= new Map();
    return this.#copies.get(value) ?? this.#keepingType(value, this.#copy(value));
  }

  /** A registered type may know its values by what a copy lacks, such as a symbol. Those count as instances. */
  #keepingType(value: object, copy: unknown): unknown {
    if (!this.steps?.types?.list || copy === value || typeof copy !== "object") return copy;
    const type = this.steps.types.typeOf(value);
    return !type || attempt(() => type.is(copy as object)) ? copy : this.#instance(value);
  }

  #copy(value: object): unknown {
    if (typeof value === "function") return this.#note(value, this.other(value));
    // A subclass may be one of the application's own types.
    const name = Object.getPrototypeOf(value)?.constructor?.name;
    if (Array.isArray(value) && name === "Array") return this.#fill(value, new Array(value.length));
    if (isObjectPrototype(Object.getPrototypeOf(value))) return this.#fill(value, {});
    if (ArrayBuffer.isView(value)) return this.#note(value, this.#view(value));
    const builtIn = builtInType(value);
    const type = builtIn?.name === name || builtIn === RealDate ? builtIn : undefined;
    if (type === Map) {
      const map = this.#note(value, new Map());
      for (const [key, item] of [...Map.prototype.entries.call(value)]) map.set(this.of(key), this.of(item));
      return map;
    }
    if (type === Set) {
      const set = this.#note(value, new Set());
      for (const item of [...Set.prototype.values.call(value)]) set.add(this.of(item));
      return set;
    }
    if (type === ArrayBuffer && !(value as ArrayBuffer).resizable) {
      this.bytes += (value as ArrayBuffer).byteLength;
      return this.#note(value, (value as ArrayBuffer).slice(0));
    }
    const isDate = type === RealDate && Object.getPrototypeOf(value) === RealDate.prototype;
    return isDate ? this.#note(value, new RealDate(Number(value))) : this.#instance(value);
  }

  #instance(value: object): unknown {
    if (this.steps?.types?.list) {
      this.#instances ??= [];
      this.#instances.push(value);
    }
    return this.#note(value, this.other(value));
  }

  #fill(source: object, copy: object): object {
    this.#note(source, copy);
    let hasMethod = false;
    for (const key of Object.keys(source)) {
      const part = this.of((source as Record<string, unknown>)[key]);
      this.bytes += key.length;
      hasMethod ||= typeof part === "function";
      if (key === "__proto__") defineOwn(copy, key, part);
      else (copy as Record<string, unknown>)[key] = part;
    }
    const disposer = (source as Partial<Disposable>)[dispose];
    if (disposer) defineOwn(copy, dispose, disposer, false);
    if (disposer || hasMethod) originals.set(copy, originalOf(source));
    return copy;
  }

  #view(view: ArrayBufferView): unknown {
    const { buffer, byteOffset, byteLength } = view;
    if (nodeBuffer?.isBuffer(view)) {
      this.bytes += byteLength;
      return Uint8Array.prototype.slice.call(view);
    }
    const copy = this.of(buffer);
    if (copy === buffer) return view;
    const length = typeName(view) === "DataView" ? byteLength : (view as Uint8Array).length;
    return Reflect.construct(view.constructor, [copy, byteOffset, length]);
  }

  #note<Copy>(value: object, copy: Copy): Copy {
    this.#copies?.set(value, copy);
    return copy;
  }
}

/** A Snapshot in which functions, and instances that cannot be copied, stay themselves. */
export function snapshot<Value>(value: Value, steps?: ValueSteps): Value {
  return new Snapshot((part) => part, steps).ofWhole(value) as Value;
}

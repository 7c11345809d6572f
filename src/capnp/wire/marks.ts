// A null pointer reads as "", as [] or as its field's default. These marks remember that it was null. They are private
// fields, which no comparison, copy or printout of a value can see, and which cost far less than a WeakMap's entries.

/** The fields of a class that extends this are added to the object that it is given. */
class Marker {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is how another object gains a private field
    return target;
  }
}

/** By property or index, what a null Text read as. A string cannot bear a mark, so its struct or list does. */
export type UnsetTexts = Record<string | number, string>;

export class TextsMark extends Marker {
  readonly #texts: UnsetTexts;

  constructor(owner: object, texts: UnsetTexts) {
    super(owner);
    this.#texts = texts;
  }

  static on(owner: object): UnsetTexts | undefined {
    return #texts in owner ? owner.#texts : undefined;
  }
}

/** The default that a value was made as. */
export interface Origin {
  /** Tells one field's default from another's. Empty for the default of a type. */
  readonly field: string;
  make(): unknown;
}

export class StandInMark extends Marker {
  readonly #origin: Origin;

  constructor(value: object, origin: Origin) {
    super(value);
    this.#origin = origin;
  }

  static on(value: unknown): Origin | undefined {
    return typeof value === "object" && value !== null && #origin in value ? value.#origin : undefined;
  }
}

const EMPTY: Origin = { field: "", make: () => [] };

/** Marks an empty list, or empty Data, as read from a null pointer. */
export function unset<Empty extends ArrayLike<unknown>>(empty: Empty): Empty {
  new StandInMark(empty, EMPTY);
  return empty;
}

export const UNSET_DATA: Uint8Array = /* @__PURE__ */ unset(/* @__PURE__ */ new Uint8Array(0));

/** Whether this is a list or Data that was read from a null pointer, and is still empty. */
export function isUnsetList(value: unknown): boolean {
  return (value as unknown[] | undefined)?.length === 0 && StandInMark.on(value)?.field === "";
}

/** The method through which a view, which needs no marks, says whether a field or an element is set. */
export const IS_SET: unique symbol = /* @__PURE__ */ Symbol("isSet");

export interface KnowsWhatIsSet {
  [IS_SET]?(key: string | number): boolean;
}

/** Whether `text`, found in `owner` under `key`, is what a null pointer there read as. */
export function isUnsetText(owner: object, key: string | number, text: string): boolean {
  const texts = TextsMark.on(owner);
  return texts ? texts[key] === text : (owner as KnowsWhatIsSet)[IS_SET]?.(key) === false;
}

/** Up to this many objects, searching a list is faster than hashing each one. */
const LIST_LIMIT = 16;

/**
 * Numbers a value's objects in order of appearance, so that a repeated one can be written as a reference.
 * Most values repeat nothing, so a set, which takes one probe for each object, serves until the first repeat.
 */
export class ObjectIds {
  readonly #list: object[] = [];
  #set: Set<object> | undefined;
  #map: Map<object, number> | undefined;

  /** Returns the object's id, or -1. */
  find(object: object): number {
    if (!this.#set) return this.#list.indexOf(object);
    if (!this.#map) {
      if (!this.#set.has(object)) return -1;
      this.#map = new Map();
      for (const seen of this.#set) this.#map.set(seen, this.#map.size);
    }
    return this.#map.get(object) ?? -1;
  }

  /** Returns the object's id, or gives it the next one and returns -1. */
  findOrAdd(object: object): number {
    const set = this.#set;
    if (set && !this.#map && set.size < set.add(object).size) return -1;
    const id = this.find(object);
    if (id >= 0) return id;
    if (this.#map) this.#map.set(object, this.#map.size);
    else if (this.#list.push(object) === LIST_LIMIT) this.#set = new Set(this.#list);
    return -1;
  }
}

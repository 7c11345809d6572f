/** Up to this many objects, searching a list is faster than hashing each one. */
const LIST_LIMIT = 256;

/** Numbers a value's objects in order of appearance, so that a repeated one can be written as a reference. */
export class ObjectIds {
  readonly #list: object[] = [];
  #map: Map<object, number> | undefined;

  /** Returns the object's id, or -1. */
  find(object: object): number {
    return this.#map ? (this.#map.get(object) ?? -1) : this.#list.indexOf(object);
  }

  /** Returns the object's id, or gives it the next one and returns -1. */
  findOrAdd(object: object): number {
    const id = this.find(object);
    if (id >= 0) return id;
    if (this.#map) this.#map.set(object, this.#map.size);
    else if (this.#list.push(object) === LIST_LIMIT) {
      this.#map = new Map();
      for (const listed of this.#list) this.#map.set(listed, this.#map.size);
    }
    return -1;
  }
}

/**
 * One of the application's own types, which travels by value. The three functions are synchronous. `Data` is anything
 * that can travel, including other registered types.
 */
// biome-ignore lint/suspicious/noExplicitAny: each entry of a list has its own value and data.
export interface ValueType<Value = any, Data = any> {
  /** What the other end, and every later program, knows the type by. */
  readonly name: string;
  /** A whole number. Raise it when `encode` changes: a receiver with a lower one refuses the value. */
  readonly version: number;
  /** Is asked about each object that is sent. The first type to say yes takes it. */
  is(value: unknown): boolean;
  encode(value: Value): Data;
  /** `data` comes from the peer, so check it. `version` is the sender's, and is never above this type's. */
  decode(data: Data, version: number): Value;
}

/** As `types`, makes an end see and send the tagged form as a stock Worker does. It is for tools that show values. */
export const AS_PLAIN_DATA: readonly ValueType[] = [];

/** Checks the option, and copies the list so that it cannot change under a connection. */
export function resolveTypes(types: readonly ValueType[] | undefined): readonly ValueType[] | undefined {
  if (types === undefined || types === AS_PLAIN_DATA) return types;
  if (!Array.isArray(types)) throw new TypeError("types must be an array of { name, version, is, encode, decode }.");
  const names = new Set<string>();
  for (const type of types) {
    const name = type?.name;
    if (typeof name !== "string" || name === "") throw new TypeError("Each of the types needs a name.");
    const refuse = (fault: string) => new TypeError(`The type ${JSON.stringify(name)} ${fault}.`);
    if (names.has(name))
      throw refuse("is listed twice. List its newest version, whose decode() gets the older ones too");
    if (!Number.isSafeInteger(type.version) || type.version < 0)
      throw refuse("needs a version, which is a whole number");
    for (const step of ["is", "encode", "decode"]) {
      if (typeof type[step] !== "function") throw refuse(`needs a function ${step}()`);
    }
    names.add(name);
  }
  return [...types];
}

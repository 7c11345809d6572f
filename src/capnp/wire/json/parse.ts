/** A key that no schema has, for a long integer on its way through `JSON.parse`. */
const LONG = "\0long";
/** A string in valid JSON. A pattern that repeats a group for each escape would run out of stack on a long one. */
export const JSON_STRING = '"[^]*?(?<!\\\\)(?:\\\\\\\\)*"';
const STRING_OR_NUMBER = /* @__PURE__ */ new RegExp(`${JSON_STRING}|-?\\d[\\d.eE+-]*`, "g");

/** Like `JSON.parse`, but an integer of 16 to 20 digits is a bigint, which a double would round. */
export function parseJson(given: string): unknown {
  const text = given.startsWith("\ufeff") ? given.slice(1) : given;
  const value = JSON.parse(text);
  if (!/(?<![\d."])\d{16,20}(?![\d.eE"])/.test(text)) return value;
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,20}$/.test(token) ? JSON.stringify({ [LONG]: token }) : token,
  );
  return JSON.parse(marked, (_, each) => (/^-?\d{16,20}$/.test(each?.[LONG]) ? BigInt(each[LONG]) : each));
}

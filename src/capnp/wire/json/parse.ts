/** A string in valid JSON. A pattern that repeats a group for each escape would run out of stack on a long one. */
export const JSON_STRING = '"[^]*?(?<!\\\\)(?:\\\\\\\\)*"';

/** On a parsed object that cannot hold its properties as the text has them: all of them, in order. */
const ENTRIES = Symbol();

type Entry = [key: string, value: unknown];
type Parsed = Record<string, unknown> & { [ENTRIES]?: Entry[] };

/** As `Object.entries`. For what `parseJson` made, in the order of the text and with each repeat of a key. */
export function entriesOf(json: object): Entry[] {
  return (json as Parsed)[ENTRIES] ?? Object.entries(json);
}

/** Like `JSON.parse`, but it serves `entriesOf`, and an integer of 16 to 20 digits is a bigint, which a double would round. */
export function parseJson(given: string): unknown {
  const text = given.startsWith("\ufeff") ? given.slice(1) : given;
  const value = JSON.parse(text);
  return /(?<![\d."])\d{16,20}(?![\d.eE"])/.test(text) || !hasKeysOf(text, value) ? parseExactly(text) : value;
}

/** True only if `JSON.parse` has neither moved nor dropped a key. Strings that look like keys can make it false. */
function hasKeysOf(text: string, parsed: unknown): boolean {
  let missing = 0;
  for (const keyEnd = /"\s*:/g; keyEnd.test(text); ) missing++;
  for (const pending = [parsed]; pending.length > 0; ) {
    const value = pending.pop();
    if (typeof value !== "object" || !value) continue;
    const keys = Array.isArray(value) ? [] : Object.keys(value);
    if (/^\d/.test(keys[0] ?? "")) return false;
    missing -= keys.length;
    for (const inner of Object.values(value)) if (typeof inner === "object") pending.push(inner);
  }
  return missing === 0;
}

/** For valid JSON. It is several times slower than `JSON.parse`. */
function parseExactly(text: string): unknown {
  const tokens = new RegExp(`${JSON_STRING}|[{}[\\]]|[\\w.+-]+`, "g");
  const top: unknown[] = [];
  const open: (unknown[] | Parsed)[] = [top];
  let key: string | undefined;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [token] = match;
    if (token === "}" || token === "]") {
      open.pop();
      continue;
    }
    const holder = open[open.length - 1];
    const value = token === "{" ? Object.create(null) : token === "[" ? [] : primitive(token);
    if (Array.isArray(holder)) holder.push(value);
    else if (key === undefined) key = value;
    else {
      add(holder, key, value);
      key = undefined;
    }
    if (token === "{" || token === "[") open.push(value);
  }
  return top[0];
}

function primitive(token: string): unknown {
  if (token[0] === '"') return token.includes("\\") ? JSON.parse(token) : token.slice(1, -1);
  return /^-?\d{16,20}$/.test(token) ? BigInt(token) : JSON.parse(token);
}

function add(object: Parsed, key: string, value: unknown): void {
  // An object has each key once, and lists those that look like integers first.
  if (key in object || /^\d/.test(key)) object[ENTRIES] ??= Object.entries(object);
  object[ENTRIES]?.push([key, value]);
  object[key] = value;
}

/** Valid JSON without its spaces, and otherwise as it is written. */
export function compact(text: string): string {
  JSON.parse(text);
  return text.replace(new RegExp(`(${JSON_STRING})|\\s+`, "g"), "$1");
}

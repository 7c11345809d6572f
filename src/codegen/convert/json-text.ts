import { JSON_STRING } from "../../capnp/wire/json/parse.js";
import { detectEncoding } from "../syntax/decode.js";

/** Enough to tell the encodings apart. */
const HEAD_BYTES = 4;

/** The text of each JSON object in a stream, with the line on which it starts. */
export async function* jsonObjects(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<{ text: string; line: number }> {
  let [line, startLine, depth, inString, escaped, earlier] = [1, 1, 0, false, false, ""];
  for await (const text of decoded(chunks)) {
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const character = text[at];
      if (character === "\n") line++;
      if (escaped) escaped = false;
      else if (inString) [escaped, inString] = [character === "\\", character !== '"'];
      else if (depth === 0 && character === "{") [depth, start, startLine] = [1, at, line];
      // Files that were joined may each bring a byte-order mark, which counts as a space here.
      else if (depth === 0 && /\S/.test(character)) throw notAnObject(character, line);
      else if (character === '"') inString = true;
      else if (character === "{") depth++;
      else if (character === "}" && --depth === 0) {
        yield { text: earlier + text.slice(start, at + 1), line: startLine };
        earlier = "";
      }
    }
    if (depth > 0) earlier += text.slice(start);
  }
  if (depth > 0) throw new Error(`the JSON was cut short, inside the object that starts on line ${startLine}`);
}

function notAnObject(character: string, line: number): Error {
  const remedy = "[,".includes(character)
    ? "; put messages one after another, with no array or commas around them"
    : "";
  return new Error(`line ${line}: expected a JSON object, but found ${JSON.stringify(character)}${remedy}`);
}

/** UTF-8, or UTF-16 as PowerShell writes it, with or without a byte-order mark. */
async function* decoded(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let head = Buffer.alloc(0);
  let decoder: TextDecoder | undefined;
  const decode = (bytes: Uint8Array, stream: boolean): string => {
    const encoding = detectEncoding(head);
    if (encoding === "UTF-32") throw new Error("the input is binary or UTF-32; JSON must be UTF-8 or UTF-16");
    decoder ??= new TextDecoder(encoding, { fatal: true });
    try {
      return decoder.decode(bytes, { stream });
    } catch {
      throw new Error(
        `the input is not valid ${encoding}, so it may be binary or in a legacy code page; save it as UTF-8`,
      );
    }
  };
  for await (const chunk of chunks) {
    if (!decoder) head = Buffer.concat([head, chunk]);
    if (head.length >= HEAD_BYTES) yield decode(decoder ? chunk : head, true);
  }
  yield decode(decoder ? new Uint8Array(0) : head, false);
}

const TOKEN = new RegExp(String.raw`${JSON_STRING}|\{\}|\[[-+\d.e,]*\]|[{}[\],:]`, "g");

/** Lays out compact JSON with a line for each property and element, but for arrays of numbers. */
export function indented(json: string): string {
  let depth = 0;
  const newLine = () => `\n${"  ".repeat(depth)}`;
  return json.replace(TOKEN, (token) => {
    if (token.startsWith('"')) return token;
    if (token.length > 1) return token.replaceAll(",", ", ");
    if (token === ":") return ": ";
    if (token === ",") return `,${newLine()}`;
    const opens = token === "{" || token === "[";
    depth += opens ? 1 : -1;
    return opens ? token + newLine() : newLine() + token;
  });
}

import { seededRandom } from "./random-schema.js";

const FRAGMENTS = [
  ...'{}()[];:,.=@$!*-"`#\\\n\0é',
  ..."struct enum interface const using annotation union group import embed extends stream null inf -> /*".split(" "),
  ..."List AnyPointer AnyStruct Void Text Bool @0 @1! @65534 @65535 0x 08 1e999 -1 18446744073709551616".split(" "),
  'import "main.capnp"',
  'import "/capnp/schema.capnp".Node',
  'embed "main.capnp"',
  'embed "."',
  '0x"0"',
  "union {}",
  "using Loop = Loop;",
];

/** The schema after one to three slips: words dropped, moved, swapped or added, a cut, or a changed byte. */
export function mutateSchema(schema: string, seed: number): Uint8Array {
  const random = seededRandom(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  const words = schema.match(/\w+\s*|[^\w]\s*/g) ?? [];
  const anyWord = (like = /./) => words.slice(below(words.length)).find((word) => like.test(word)) ?? "";
  for (let slips = 1 + below(3); slips > 0; slips--) {
    const at = below(words.length);
    const choice = below(10);
    if (choice === 0) words.splice(at, 1 + below(4));
    else if (choice === 1) words.splice(below(words.length), 0, ...words.slice(at, at + 1 + below(30)));
    else if (choice === 2) words[at] = anyWord();
    else if (choice < 5) words.splice(at, below(2), `${FRAGMENTS[below(FRAGMENTS.length)]} `);
    else {
      // A word of the same sort still parses, so the slip reaches names, layout and values.
      const sort = [/^[A-Z]/, /^[A-Z]/, /^[a-z]+\d/, /^[a-z]+\d/, /^\d/][choice - 5];
      words[at + words.slice(at).findIndex((word) => sort.test(word))] = anyWord(sort);
    }
  }
  const bytes = Buffer.from(words.join(""));
  if (below(20) === 0) bytes[below(bytes.length)] = below(256);
  return below(20) === 0 ? bytes.subarray(0, below(bytes.length)) : bytes;
}

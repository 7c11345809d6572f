import { isAssignable } from "./built-ins.js";
import type { Deserializer } from "./deserializer.js";
import type { KeyCache } from "./extensions.js";
import { LONGEST_REMEMBERED_KEY } from "./put.js";
import { Tag } from "./tags.js";

// Lists of records repeat their keys, and remembering those makes them about twice as fast to read and write. The tables
// are the whole process's, so that no value has to fill them again. They hold only names, and nothing tells what those are.

const SLOTS = 1024;
const LONGEST_RECALLED_KEY = 30;
/** With its tag and length, the longest key fills this many words. */
const WORDS = 8;

/** Property names seen before. Reusing the string spares the engine from interning it again for every object. */
const names = new Array<string>(SLOTS).fill("");
/** The bytes of each, from its tag on: the last four, and then the words before those. */
const spellings = new Int32Array(SLOTS * WORDS);
/** The value for which each name was last found safe to assign. Prototypes can change between values. */
const checkedFor = new Float64Array(SLOTS);
/** How often each name has come in that value. */
const uses = new Int32Array(SLOTS);
/** The statement of `assignKey` that each name has to itself, or 0. */
const sites = new Uint8Array(SLOTS);
const siteByName = new Map<string, number>();
const SITES = 16;
/** A name that comes this often in one value is a field of a list of records. */
const USES_FOR_A_SITE = 32;

/** The last four bytes of a key. One of a single character has only three. */
function tailOf(view: DataView, start: number, end: number): number {
  return view.getInt32(end - 4, true) >> (end - start === 3 ? 8 : 0);
}

function slotOf(view: DataView, start: number, end: number, tail: number): number {
  const head = end - start > 4 ? view.getInt32(start, true) : 0;
  return Math.imul(tail ^ (head >> 3), 0x9e3779b1) >>> 22;
}

/** Returns the slot of the assignable name whose tag, length and Latin-1 bytes lie from `start` to `end`, or -1. */
function recallKey(view: DataView, start: number, end: number, valueNumber: number): number {
  const tail = tailOf(view, start, end);
  const slot = slotOf(view, start, end, tail);
  let word = slot * WORDS;
  if (spellings[word] !== tail) return -1;
  for (let at = start; at + 4 < end; at += 4) if (spellings[++word] !== view.getInt32(at, true)) return -1;
  const name = names[slot];
  if (name.length !== end - start - 2) return -1;
  if (checkedFor[slot] !== valueNumber) {
    if (!isAssignable(name)) return -1;
    checkedFor[slot] = valueNumber;
    uses[slot] = 0;
  }
  return slot;
}

/** It counts as a use of the name. */
function siteOf(slot: number): number {
  const site = sites[slot];
  if (site > 0 || ++uses[slot] !== USES_FOR_A_SITE || siteByName.size === SITES) return site;
  sites[slot] = siteByName.size + 1;
  siteByName.set(names[slot], sites[slot]);
  return 0;
}

/**
 * The engine remembers at each assignment how the object's shape changed, but only while that statement sees one name.
 * Without `eval` no statement can be made for a name, so the first fields of records that a process meets get one of these.
 */
function assignKey(object: Record<string, unknown>, name: string, site: number, value: unknown): void {
  // biome-ignore format: one statement to a line shows that they are all the same.
  switch (site) {
    case 1: object[name] = value; return;
    case 2: object[name] = value; return;
    case 3: object[name] = value; return;
    case 4: object[name] = value; return;
    case 5: object[name] = value; return;
    case 6: object[name] = value; return;
    case 7: object[name] = value; return;
    case 8: object[name] = value; return;
    case 9: object[name] = value; return;
    case 10: object[name] = value; return;
    case 11: object[name] = value; return;
    case 12: object[name] = value; return;
    case 13: object[name] = value; return;
    case 14: object[name] = value; return;
    case 15: object[name] = value; return;
    case 16: object[name] = value; return;
    default: object[name] = value;
  }
}

/** Where the short key at `start` ends, or 0 if there is none. */
function endOfKey(bytes: Uint8Array, start: number): number {
  const length = start + 1 < bytes.length && bytes[start] === Tag.oneByteString ? bytes[start + 1] : 0;
  const end = start + 2 + length;
  return length > 0 && length <= LONGEST_RECALLED_KEY && end <= bytes.length ? end : 0;
}

function readKnown(input: Deserializer, object: Record<string, unknown>): number {
  const { bytes, valueNumber } = input;
  const view = input.view();
  for (let count = 0; ; count++) {
    const end = endOfKey(bytes, input.position);
    const slot = end > 0 ? recallKey(view, input.position, end, valueNumber) : -1;
    if (slot < 0) return count;
    input.position = end;
    // The value is read last, since it may give the slot to another name.
    assignKey(object, names[slot], siteOf(slot), input.readValue());
  }
}

/** Some of the names that the value being read has had, and that the cache has missed. */
const missed = new Set<string>();
let missedIn = 0;

/** A new name gives its object a shape of its own; or, past the first few, an entry in a hash table. */
function wordsOfKey(valueNumber: number, name: string, count: number): number {
  if (count >= 32 || name.length > 64) return 6;
  if (missedIn !== valueNumber) missed.clear();
  missedIn = valueNumber;
  // It was counted as a text, but the object does not keep that.
  if (missed.has(name)) return -4;
  if (missed.size < 256) missed.add(name);
  return 20;
}

function noteRead(input: Deserializer, start: number, name: string, count: number): void {
  input.weigh?.(wordsOfKey(input.valueNumber, name, count));
  const end = endOfKey(input.bytes, start);
  if (end === 0) return;
  const view = input.view();
  const tail = tailOf(view, start, end);
  const slot = slotOf(view, start, end, tail);
  let word = slot * WORDS;
  spellings[word] = tail;
  for (let at = start; at + 4 < end; at += 4) spellings[++word] = view.getInt32(at, true);
  // This gives the interned string, which an assignment finds sooner than one that only equals it.
  [names[slot]] = Object.keys({ [name]: 0 });
  sites[slot] = siteByName.get(name) ?? 0;
  checkedFor[slot] = 0;
}

const KEY_SLOTS = 256;
/** The key last written at each place, at first the empty one, and its encoding. Copying words is faster than reading characters. */
const keyNames = new Array<string>(KEY_SLOTS).fill("");
const keyWords = new Int32Array(KEY_SLOTS * 4).fill(Tag.oneByteString);

function putKnown(view: DataView, at: number, key: string, place: number): number {
  const slot = place & (KEY_SLOTS - 1);
  if (keyNames[slot] !== key) return 0;
  const size = key.length + 2;
  view.setInt32(at, keyWords[slot * 4], true);
  view.setInt32(at + 4, keyWords[slot * 4 + 1], true);
  if (size > 8) {
    view.setInt32(at + 8, keyWords[slot * 4 + 2], true);
    view.setInt32(at + 12, keyWords[slot * 4 + 3], true);
  }
  return at + size;
}

function noteWritten(view: DataView, end: number, key: string, place: number): void {
  if (key.length > LONGEST_REMEMBERED_KEY || /[\u0100-\uffff]/.test(key)) return;
  const slot = place & (KEY_SLOTS - 1);
  const start = end - key.length - 2;
  keyNames[slot] = key;
  for (let word = 0; word < 4; word++) keyWords[slot * 4 + word] = view.getInt32(start + word * 4, true);
}

export const keyCache: KeyCache = { readKnown, noteRead, putKnown, noteWritten };

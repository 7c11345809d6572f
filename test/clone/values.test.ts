import { runInNewContext } from "node:vm";
import { build } from "esbuild";
import { describe, expect, test, vi } from "vitest";
import { DEFAULT_CLONE_LIMITS } from "../../src/options/value-limits.js";
import { clone, hex, read, structure, unhex, v8Write, write } from "./support.js";

describe("versions", () => {
  test.each(["0d", "0e", "0f", "10"])("version 0x%s is read", (version) => {
    expect(read(unhex(`ff${version} 4902`))).toBe(1);
  });

  test.each([12, 17, 99])("version %i fails by number", (version) => {
    expect(() => read(Uint8Array.of(0xff, version, 0x30))).toThrow(`version ${version}`);
  });

  test("a view has no flags in version 13", () => {
    expect(read(unhex("ff0d 42020102 56420101"))).toEqual(Uint8Array.of(2));
  });

  test("forms that we never write are read: UTF-8 with a BOM, unsigned integers and holes in a dense array", () => {
    expect(structure(read(unhex("ff0f 4103 5304efbbbf61 2d 55ffffffff0f 240003")))).toEqual(
      structure(Object.assign([], { 0: "\ufeffa", 2: 2 ** 32 - 1 })),
    );
  });
});

describe("types", () => {
  test("a Map holding an invalid Date, a RegExp and itself is as structuredClone gives", () => {
    const map = new Map([[new Date(Number.NaN), /a/g]]);
    map.set(map, map);
    expect(structure(clone(map))).toEqual(structure(structuredClone(map)));
  });

  test("a Float16Array fails by name where the runtime lacks it", () => {
    vi.stubGlobal("Float16Array", undefined);
    expect(() => read(unhex("ff0f 4202003e 5668000200"))).toThrow("no Float16Array");
    vi.unstubAllGlobals();
  });

  test("strings of every width survive at lengths around each threshold", () => {
    for (const unit of ["a", "\x80", "\ufeff", "\udc00"]) {
      const texts = [0, 1, 12, 13, 63, 64, 127, 128, 1024, 1025, 2049, 70_000].map((size) => "a".repeat(size) + unit);
      expect(clone(texts)).toEqual(texts);
    }
  });

  test("strings are decoded without Node's Buffer", async () => {
    const texts = ["\x80\x9f".repeat(5000), "\ufeff\ud800".repeat(5000), "a short one, cut from a window"];
    const { outputFiles } = await build({
      entryPoints: ["src/clone/deserializer.ts"],
      bundle: true,
      write: false,
      globalName: "codec",
    });
    const scope = { TextEncoder, TextDecoder, limits: DEFAULT_CLONE_LIMITS, bytes: write(texts) };
    expect([
      ...runInNewContext(`${outputFiles[0].text}; codec.Deserializer.deserialize(bytes, limits)`, scope),
    ]).toEqual(texts);
  });

  test("values from another context arrive as their types", () => {
    const source = `({ a: [new Map([[1, new Date(2)]]), new Set([/x/]), new Int16Array(2), Object(1n)] })`;
    const value = runInNewContext(source);
    expect(structure(clone(value))).toEqual(structure(structuredClone(value)));
    expect(clone(runInNewContext("new RangeError('far')"))).toBeInstanceOf(RangeError);
  });

  test("a subclass of a built-in arrives as the built-in", () => {
    class Registry extends Map {
      get [Symbol.toStringTag]() {
        return "Registry";
      }
    }
    expect(clone(new Registry([[1, 2]]))).toStrictEqual(new Map([[1, 2]]));
  });

  test("a Buffer arrives as a Uint8Array of just its bytes, and later references still line up", () => {
    const buffer = Buffer.from("hi");
    expect(hex(write(buffer))).toBe("ff0f420268695642000200");
    const object = {};
    const copy = clone([buffer, object, object, buffer]);
    expect(copy).toStrictEqual([Uint8Array.of(104, 105), {}, {}, Uint8Array.of(104, 105)]);
    expect([copy[1] === copy[2], copy[0] === copy[3]]).toEqual([true, true]);
  });

  test("holes are kept when extra properties make up their number", () => {
    const array = Object.assign(new Array(2), { 0: 1, extra: 2 });
    expect(structure(clone(array))).toEqual(structure(array));
  });

  test("non-enumerable and symbol keys are left out", () => {
    for (const value of [{ a: 1 }, [1]]) {
      const plain = hex(write(value));
      Object.defineProperty(value, "hidden", { value() {} });
      value[Symbol("s")] = () => {};
      expect(hex(write(value))).toBe(plain);
    }
  });

  test("references hold among thousands of objects", () => {
    const objects = Array.from({ length: 3000 }, (_, id) => (id % 7 ? { id } : Uint8Array.of(id)));
    const value = [objects, objects[2999], {}, [...objects]];
    expect(structure(clone(value))).toEqual(structure(value));
  });
});

describe("prototypes", () => {
  test("__proto__ stays an own property of an object or array", () => {
    for (const target of [{}, []]) {
      Object.defineProperty(target, "__proto__", { value: { admin: true }, enumerable: true });
      for (const copy of clone([target, structuredClone(target)])) {
        expect(copy.admin).toBeUndefined();
        expect(Object.keys(copy)).toEqual(["__proto__"]);
      }
    }
  });

  test("a setter added to Object.prototype after its key was first read is never run or sent", () => {
    const bytes = write([{ trap: 1 }, { trap: 2 }]);
    read(bytes);
    const set = vi.fn();
    Object.defineProperty(Object.prototype, "trap", { set, configurable: true, enumerable: true });
    const [copy, empty] = [read(bytes), write({})];
    delete Object.prototype.trap;
    expect(copy).toEqual([{ trap: 1 }, { trap: 2 }]);
    expect(hex(empty)).toBe("ff0f6f7b00");
    expect(set).not.toHaveBeenCalled();
  });
});

describe("refusals", () => {
  class Point {}
  const detached = new ArrayBuffer(1);
  structuredClone(detached, { transfer: [detached] });

  test.each([
    ['type "Point"', new Point()],
    ["prototype is not Object.prototype", Object.create(null)],
    ["prototype is not Object.prototype", Object.create(Object.create(null))],
    ['type "Map"', Object.create(Map.prototype)],
    ['type "URL"', new URL("http://a.test/")],
    ['type "WeakMap"', new WeakMap()],
    ['type "SharedArrayBuffer"', new Uint8Array(new SharedArrayBuffer(1))],
    ['type "Function"', () => {}],
    ["#<Promise> could not be cloned.", Promise.resolve()],
    ["Symbol(s) could not be cloned.", Symbol("s")],
    ["detached", detached],
  ])("a DataCloneError says %s", (text, value) => {
    expect(() => write(value)).toThrow(
      expect.objectContaining({ name: "DataCloneError", message: expect.stringContaining(text) }),
    );
  });

  test("the error gives the path to the value, and the next value is unharmed", () => {
    const value = [0, { user: { "home town": new Map([["k", new Set([new Error("", { cause: new Point() })])]]) } }];
    expect(() => write(value)).toThrow('Found at value[1].user["home town"].values()[0].values()[0].cause.');
    expect(clone([1])).toEqual([1]);
  });
});

describe("getters", () => {
  test("a getter may serialize", () => {
    const value = {
      before: "x",
      get inner() {
        return clone({ deep: "y".repeat(100) });
      },
      after: "z",
    };
    expect(clone(value)).toEqual({ before: "x", inner: { deep: "y".repeat(100) }, after: "z" });
  });

  test("a getter that changes its object gives what V8 gives", () => {
    const make = () => ({
      get a() {
        delete this.b;
        this.d = 4;
        return 1;
      },
      b: 2,
      c: 3,
    });
    expect(hex(write(make())).slice(4)).toBe(hex(v8Write(make())).slice(4));
  });

  test.each([0, 1, 5])("a getter that sets its array's length to %i still gives readable bytes", (length) => {
    const array = Object.assign([1, 2, 3], { extra: 4 });
    const get = () => {
      array.length = length;
      if (length > 3) array[length - 1] = 9;
      return 0;
    };
    Object.defineProperty(array, 0, { get, enumerable: true, configurable: true });
    expect(clone(array)).toMatchObject({ length: 3, extra: 4 });
  });

  test("a getter that adds to its Set does not make it endless", () => {
    const set = new Set();
    const grower = () => ({
      get size() {
        return set.add(grower()).size;
      },
    });
    expect(clone(set.add(grower()))).toEqual(new Set([{ size: 2 }]));
  });

  test("what a getter throws comes out unchanged", () => {
    const error = new Error("mine");
    const value = Object.defineProperty({}, "a", {
      enumerable: true,
      get: vi.fn().mockImplementation(() => {
        throw error;
      }),
    });
    expect(() => write([value])).toThrow(error);
  });
});

describe("memory", () => {
  test("written bytes are never overwritten", () => {
    const texts = Array.from({ length: 400 }, (_, index) => `${index}`.repeat(index));
    expect(texts.map((text) => write({ text })).map((bytes) => read(bytes).text)).toEqual(texts);
  });

  test("a decoded value shares nothing with its input", () => {
    const bytes = Buffer.from(write([Uint8Array.of(1), "some text of a fair length"]));
    const copy = read(bytes);
    bytes.fill(0);
    expect(copy).toEqual([Uint8Array.of(1), "some text of a fair length"]);
  });
});

test("a function reaches the host untouched, once, and keeps its identity", () => {
  const traps = new Proxy({}, { get: (_, trap) => expect.unreachable(`the ${String(trap)} trap ran`) });
  const stub = new Proxy(() => {}, traps);
  let offers = 0;
  const writer = {
    write(_, out) {
      offers++;
      out.beginHostObject(300);
      out.writeValue({});
      return true;
    },
  };
  const copy = read(write([stub, stub], {}, writer), {}, { read: (tag, input) => [tag, input.readValue()] });
  expect([offers, copy[0], copy[0] === copy[1]]).toEqual([1, [300, {}], true]);
});

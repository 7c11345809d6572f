import fc from "fast-check";
import { expect, test } from "vitest";
import { SparseTable } from "../../../src/capnp/rpc/ids.js";

const colliding = fc
  .tuple(fc.constantFrom(0, 512, 1024, 2 ** 31, 2 ** 31 + 512, 2 ** 32 - 4), fc.nat(3))
  .map(([base, offset]) => base + offset);

test("a sparse table holds what a Map would, whichever ids share a slot", () => {
  const property = fc.property(fc.array(fc.tuple(fc.boolean(), colliding), { size: "medium" }), (steps) => {
    const [table, model] = [new SparseTable(), new Map()];
    for (const [adds, id] of steps) {
      expect(table.get(id)).toBe(model.get(id));
      if (!adds) expect(table.delete(id)).toBe(model.delete(id));
      else if (!model.has(id)) table.add(model.set(id, { id }).get(id));
      expect(table.size).toBe(model.size);
    }
    expect(new Set(table.clear())).toEqual(new Set(model.values()));
  });
  fc.assert(property, { seed: 1 });
});

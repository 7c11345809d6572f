import { expect, test } from "vitest";
import { ID, project } from "../codegen/support.js";
import { installCommand } from "./codegen-install.js";

const { jsrpc } = installCommand();

test("an id from jsrpc id starts a schema, which jsrpc codegen takes with nothing else installed", () => {
  const { stdout: id } = jsrpc(project(), ["id"]);
  expect(id).toMatch(/^@0x[89a-f][\da-f]{15}\n$/);
  const run = jsrpc(project({ "a.capnp": `${id}; struct A {}` }), ["codegen", "a.capnp"]);
  expect(run).toMatchObject({ status: 0, stdout: "Wrote a.ts\n", stderr: "" });
});

test("jsrpc convert turns JSON into packed messages and back, and exits with 1 for bad input", () => {
  const folder = project({ "a.capnp": `${ID}struct Outer { struct Point { x @0 :Int32; tags @1 :List(Text); } }` });
  const convert = (formats: string, input) => jsrpc(folder, ["convert", formats, "a.capnp", "Outer.Point"], input);
  const { bytes } = convert("json:packed", '{"x": 1} {"tags": ["a"]}');
  expect(convert("packed:json", bytes).stdout).toBe('{\n  "x": 1\n}\n{\n  "x": 0,\n  "tags": [\n    "a"\n  ]\n}\n');
  expect(convert("binary:json", bytes)).toMatchObject({
    status: 1,
    stdout: "",
    stderr: 'error: The bytes seem to be in the format "packed", not "binary".\n',
  });
});

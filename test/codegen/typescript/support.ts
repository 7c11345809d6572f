import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";
import { compileSchemas } from "../../../src/codegen/compile.js";
import { generateTypeScript } from "../../../src/codegen/typescript/index.js";

export const repository = fileURLToPath(new URL("../../../", import.meta.url));

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "jsrpc-generated-")));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

export function fixture(name: string): string {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");
}

export function writeFiles(folder: string, files: Iterable<[string, string]>): void {
  for (const [name, text] of files) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** Puts `files` in a new folder, and generates code there for the `requested` schemas: by default, all. */
export function generate(files: Record<string, string>, requested?: string[]) {
  const folder = mkdtempSync(join(scratch, "project-"));
  writeFiles(folder, Object.entries({ "package.json": '{ "type": "module" }', ...files }));
  const schemas = requested ?? Object.keys(files).filter((name) => name.endsWith(".capnp"));
  const { request, root } = compileSchemas(schemas.map((name) => (name.startsWith("/") ? name : join(folder, name))));
  const outputs = generateTypeScript(request);
  writeFiles(root, outputs);
  const programs = Object.keys(files).filter((name) => name.endsWith(".ts"));
  return {
    folder,
    request,
    outputs,
    sources: [...[...outputs.keys()].map((name) => join(root, name)), ...programs.map((name) => join(folder, name))],
    load: (name: string) => import(join(folder, name)),
  };
}

/** The files of examples/codegen. */
export function exampleFiles(): Record<string, string> {
  const names = ["library.capnp", "server.ts", "client.ts", "main.ts", "README.md"];
  return Object.fromEntries(
    names.map((name) => [name, readFileSync(join(repository, "examples/codegen", name), "utf8")]),
  );
}

export function workerdSchema(): string {
  return readFileSync(join(repository, "node_modules/workerd/workerd.capnp"), "utf8");
}

/** The generated module of one schema, given as its declarations. */
export function load(declarations: string) {
  return generate({ "main.capnp": `@0xf00dfeedf00dfeed; ${declarations}` }).load("main.ts");
}

import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Message } from "capnp-es";
import { CodeGeneratorRequest } from "capnp-es/capnp/schema";
import { onTestFinished } from "vitest";
import { compileSchemas } from "../../src/codegen/compile.js";
import { SchemaError } from "../../src/codegen.js";

export const ID = "@0xf00dfeedf00dfeed;\n";

/** A folder with these files in it, removed when the test ends. */
export function project(files: Record<string, string | Uint8Array> = {}): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "jsrpc-codegen-")));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function requestFor(schema: string | Uint8Array, others: Record<string, string | Uint8Array> = {}): Uint8Array {
  return compileSchemas([join(project({ "main.capnp": schema, ...others }), "main.capnp")]).request;
}

export function readRequest(bytes: Uint8Array): CodeGeneratorRequest {
  const message = new Message(bytes, false);
  message._capnp.traversalLimit = Infinity;
  return message.getRoot(CodeGeneratorRequest);
}

export function failureOf(schema: string | Uint8Array, others: Record<string, string | Uint8Array> = {}): SchemaError {
  try {
    requestFor(schema, others);
  } catch (error) {
    if (error instanceof SchemaError) return error;
    throw error;
  }
  throw new Error("The schema compiled");
}

export function messagesOf(declarations: string, others: Record<string, string | Uint8Array> = {}): string[] {
  return failureOf(ID + declarations, others).diagnostics.map(({ message }) => message);
}

import { Message, utils } from "capnp-es";
import { CodeGeneratorRequest } from "capnp-es/capnp/schema";

/** capnp-es's own struct classes, by output path. */
export async function generateCapnpEs(request: Uint8Array): Promise<Map<string, string>> {
  const { compileAll } = await loadCompiler();
  try {
    const { files } = await compileAll(Buffer.from(withSafeComments(request)), { ts: true });
    return new Map([...files].map(([path, text]) => [path, withoutDeadImports(text)]));
  } catch (cause) {
    throw new Error(`capnp-es cannot generate this schema (${(cause as Error).message}); try --target ts`, { cause });
  }
}

// capnp-es prints its output with TypeScript's compiler API, which TypeScript 7 does not have.
async function loadCompiler() {
  const typescript = await import("typescript").catch(() => undefined);
  if (typeof typescript?.default?.createPrinter === "function") return import("capnp-es/compiler");
  throw new Error(
    "--target capnp-es needs TypeScript 5.7 to 6, which capnp-es prints its output with. " +
      "Run `npm install --save-dev typescript@6`, or use --target ts, which needs nothing more.",
  );
}

/** capnp-es pastes doc comments into block comments as they are, so one could end its comment and go on as code. */
function withSafeComments(request: Uint8Array): ArrayBuffer {
  const message = new Message(request, false);
  for (const info of message.getRoot(CodeGeneratorRequest).sourceInfo) {
    for (const documented of [info, ...info.members]) {
      const { docComment } = documented;
      if (!docComment.includes("*/")) continue;
      // Replacing text that is still attached makes capnp-es zero eight times its length.
      utils.erasePointer(utils.getPointer(0, documented));
      documented.docComment = docComment.replaceAll("*/", "*\\/");
    }
  }
  return message.toArrayBuffer();
}

/** capnp-es imports every standard schema from its own package, which lacks these two. */
function withoutDeadImports(text: string): string {
  const dead = /^import \{ (.*) \} from "capnp-es\/capnp\/(stream|compat\/json)";\r?\n/gm;
  const rest = text.replace(dead, "");
  const code = rest.replace(/\/\*\*[\s\S]*?\*\//g, "");
  for (const [, names, module] of text.matchAll(dead)) {
    const used = names.split(", ").find((name) => new RegExp(`\\b${name}\\b`).test(code));
    if (used) throw new Error(`it has no class for ${used} of /capnp/${module}.capnp`);
  }
  return rest;
}

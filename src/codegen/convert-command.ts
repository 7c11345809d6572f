import { once } from "node:events";
import { printFailure } from "./command.js";
import { compileSchemas } from "./compile.js";
import { type Conversion, convert } from "./convert/convert.js";
import { describedCodec, rootTypeOf } from "./convert/schema-codecs.js";

export interface ConvertOptions extends Pick<Conversion, "from" | "to" | "short"> {
  readonly importPaths: readonly string[] | undefined;
  readonly root: { readonly schema: string; readonly type: string } | undefined;
}

/** `jsrpc convert`, once its arguments are checked. Resolves to the exit code. */
export async function runConvert({ root, importPaths, ...conversion }: ConvertOptions): Promise<number> {
  try {
    const compiled = root && compileSchemas([root.schema], { importPaths, rootType: root.type });
    const codec = compiled && describedCodec(rootTypeOf(compiled.request));
    for await (const output of convert(process.stdin, { ...conversion, codec })) {
      if (!process.stdout.write(output)) await once(process.stdout, "drain");
    }
    return 0;
  } catch (error) {
    return printFailure(error);
  }
}

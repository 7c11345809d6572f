import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

const PAGE = "connectOver, onBroken, RpcTarget, webSocketTransport";

/** What each entry may add to a program, minified and gzipped, in bytes. */
export const BUDGETS = [
  ["gateway", "EnvGateway", 8_000],
  ["client", PAGE, 50_000],
  ["client", `${PAGE}, streams`, 58_000],
];

/** Bundles `names` of the module `from`, as it is found from `folder`. */
export function bundleOf(names: string, from: string, folder: string) {
  const { outputFiles, metafile } = buildSync({
    stdin: { contents: `export { ${names} } from "${from}";`, resolveDir: folder },
    ...{ bundle: true, minify: true, format: "esm", external: ["cloudflare:workers"], metafile: true, write: false },
  });
  const [{ inputs }] = Object.values(metafile.outputs);
  const files = Object.keys(inputs).filter((file) => inputs[file].bytesInOutput > 0);
  return { files, size: gzipSync(outputFiles[0].contents, { level: 9 }).length };
}

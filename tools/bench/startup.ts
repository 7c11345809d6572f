import { execFileSync } from "node:child_process";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { figure, medians, printHead, printRow } from "./report.js";

/** Milliseconds, in a new process whose module loader has already started. */
function importTime(specifier: string): number {
  const program = `const start = performance.now(); await import("${specifier}"); console.log(performance.now() - start);`;
  return Number(execFileSync(process.execPath, ["--input-type=module", "-e", program], { encoding: "utf8", env: {} }));
}

function gzippedSize(names: string, from: string): string {
  const stdin = { contents: `export { ${names} } from "${from}";`, resolveDir: process.cwd() };
  const { outputFiles } = buildSync({
    stdin,
    bundle: true,
    minify: true,
    format: "esm",
    external: ["cloudflare:workers"],
    write: false,
  });
  return `${figure(gzipSync(outputFiles[0].contents, { level: 9 }).length / 1000)} KB`;
}

/** What a program pays before its first call. */
export async function startup(): Promise<void> {
  const entries = ["capnp-jsrpc/node", "capnp-jsrpc", "capnp-jsrpc/client"];
  const [theirs, ...ours] = await medians(
    ["capnweb", ...entries].map((entry) => () => importTime(entry)),
    15,
  );
  printHead("Import, in a new process", "Time", "Against capnweb's");
  printRow("`capnweb`", `${figure(theirs)} ms`, "");
  for (const [index, entry] of entries.entries())
    printRow(`\`${entry}\``, `${figure(ours[index])} ms`, `${(ours[index] / theirs).toFixed(2)}×`);

  printHead("A bundle of", "From", "Minified and gzipped");
  for (const [names, from] of [
    ["connectOver, webSocketTransport", "capnp-jsrpc/client"],
    ["connectOver, webSocketTransport, streams", "capnp-jsrpc/client"],
    ["connectOver, webSocketTransport", "capnp-jsrpc"],
    ["serveOver, connectOver, webSocketTransport", "capnp-jsrpc"],
    ["serialize, deserialize", "capnp-jsrpc"],
    ["EnvGateway", "capnp-jsrpc/gateway"],
    ["newWebSocketRpcSession", "capnweb"],
  ]) {
    printRow(`\`${names}\``, `\`${from}\``, gzippedSize(names, from));
  }
}

import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

const repository = fileURLToPath(new URL("../..", import.meta.url));

/** Builds a checkout as the package ships, but without its types, which take long to make. */
export function build(checkout: string, dist: string): void {
  buildSync({ entryPoints: [join(checkout, "src/**/*.ts")], outdir: dist, target: "es2022", logLevel: "error" });
  // 0.1.0 shipped no bundles.
  if (!existsSync(join(checkout, "tools/bundle.ts"))) return;
  const script = 'import { bundle } from "./tools/bundle.ts"; await bundle("src", process.argv[1]);';
  execFileSync(process.execPath, ["--import", "tsx", "--input-type=module", "-e", script, dist], { cwd: checkout });
}

/** Puts this checkout in `folder`, as an installed package. */
export function install(folder: string): void {
  build(repository, join(folder, "dist"));
  cpSync(join(repository, "package.json"), join(folder, "package.json"));
}

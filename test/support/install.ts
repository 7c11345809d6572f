import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { compile } from "./first-release.js";

const repository = fileURLToPath(new URL("../..", import.meta.url));

/** Puts this checkout in `folder` as the package ships, but without its types, which take long to make. */
export function install(folder: string): void {
  const dist = join(folder, "dist");
  compile(repository, dist);
  const script = 'import { bundle } from "./tools/bundle.ts"; await bundle("src", process.argv[1]);';
  execFileSync(process.execPath, ["--import", "tsx", "--input-type=module", "-e", script, dist], { cwd: repository });
  cpSync(join(repository, "package.json"), join(folder, "package.json"));
}

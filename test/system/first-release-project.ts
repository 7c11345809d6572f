import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import { repository } from "../node/programs.js";
import { firstRelease } from "../support/first-release.js";
import { install } from "../support/install.js";

/** A project that was written for 0.1.0: those of its files that `paths` name, with that release or this one installed. */
export function projectOn(release: "0.1.0" | "this release", paths: string[]): string {
  const project = realpathSync(mkdtempSync(join(tmpdir(), "jsrpc-promises-")));
  afterAll(() => rmSync(project, { recursive: true, force: true }));
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  for (const path of paths) cpSync(join(firstRelease(), path), join(project, path), { recursive: true });
  const installed = join(project, "node_modules/capnp-jsrpc");
  mkdirSync(join(project, "node_modules"));
  for (const name of ["esbuild", "ws"]) {
    symlinkSync(join(repository, "node_modules", name), join(project, "node_modules", name));
  }
  if (release === "0.1.0") symlinkSync(firstRelease(), installed);
  else install(installed);
  return project;
}

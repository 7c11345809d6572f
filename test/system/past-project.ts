import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import { repository } from "../node/programs.js";
import { install } from "../support/install.js";
import { type PastRelease, treeOf } from "../support/past-releases.js";

/** A project made of the files that `paths` name in the release `writtenFor`, with that release or this one installed. */
export function pastProject(writtenFor: PastRelease, paths: string[], runsOn = "this release"): string {
  const project = realpathSync(mkdtempSync(join(tmpdir(), "jsrpc-promises-")));
  afterAll(() => rmSync(project, { recursive: true, force: true }));
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  for (const path of paths) cpSync(join(treeOf(writtenFor), path), join(project, path), { recursive: true });
  const installed = join(project, "node_modules/capnp-jsrpc");
  mkdirSync(join(project, "node_modules"));
  for (const name of ["esbuild", "ws", "@opentelemetry"]) {
    symlinkSync(join(repository, "node_modules", name), join(project, "node_modules", name));
  }
  if (runsOn === writtenFor) symlinkSync(treeOf(writtenFor), installed);
  else install(installed);
  return project;
}

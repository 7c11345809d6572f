import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { expect, test } from "vitest";
import { generateTypeScript } from "../../src/codegen/typescript/index.js";
import { resolveSettings } from "../../src/presets/standard.js";
import { ID, requestFor } from "../codegen/support.js";
import { AS_A_USER, typeErrors } from "../support/type-errors.js";
import { samplesIn } from "./samples.js";

const pages = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)];

test("every TypeScript sample in the docs compiles under strict settings", { timeout: 120_000 }, () => {
  const samples = new Map(
    pages.flatMap((page) =>
      samplesIn(page, "ts").map(({ code, line }) => [resolve(`${page}.${line}.mts`), `${code}\nexport {};`]),
    ),
  );
  const schema = `${ID}${samplesIn("docs/capnp.md", "capnp")
    .map(({ code }) => code)
    .join("")}`;
  const generated = generateTypeScript(requestFor(schema));
  samples.set(resolve("docs/library.ts"), [...generated.values()][0]);
  const lenient = { noUnusedLocals: false, noUnusedParameters: false, noImplicitOverride: false };
  const options = { ...AS_A_USER, ...lenient, skipLibCheck: false };
  expect(samples.size).toBeGreaterThan(20);
  expect(typeErrors([...samples, "test/package/surroundings.d.ts"], options)).toBe("");
});

test.each(pages)("the links in %s lead somewhere", (page) => {
  const anchorsOf = (file) =>
    [...readFileSync(file, "utf8").matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const prose = readFileSync(page, "utf8")
    .replace(/^```.*?^```$/gms, "")
    .replace(/`[^`\n]*`/g, "code");
  const broken = [...prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the README lists every page, and the limits page every limit", () => {
  const missing = (names, page) => names.filter((name) => !readFileSync(page, "utf8").includes(name));
  expect(missing(pages.slice(1), "README.md")).toEqual([]);
  expect(missing(Object.keys(resolveSettings({}).limits), "docs/limits-and-security.md")).toEqual([]);
});

import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { devProject } from "./dev-servers.js";

const SVELTE = ["@sveltejs/kit", "@sveltejs/adapter-cloudflare", "@sveltejs/vite-plugin-svelte", "svelte"];

test("by the recipe of the docs, a SvelteKit app uses D1 and a Durable Object under vite dev", async () => {
  const recipe = readFileSync("examples/sveltekit/svelte.config.js", "utf8");
  expect(readFileSync("docs/start-worker.md", "utf8")).toContain(recipe);
  await using project = devProject("examples/sveltekit", [...SVELTE, "vite", "wrangler"]);
  const { url, output } = await project.vite();
  for (const expected of ['{"visit":1,"sum":1}', '{"visit":2,"sum":3}']) {
    expect(await (await fetch(url)).text(), output()).toBe(expected);
  }
});

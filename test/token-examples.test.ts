import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { serve } from "capnp-jsrpc/node";
import { expect, onTestFinished, test, vi } from "vitest";
import { Api, connected, folder } from "./node/support.js";
import { samplesIn } from "./package/samples.js";
import { startWorker } from "./workers/support.js";

const pages = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)];
const checking = pages.flatMap((page) =>
  [...samplesIn(page, "js"), ...samplesIn(page, "ts")]
    .filter(({ code }) => /get\("authorization"\)/.test(code) && /Bearer/.test(code) && !/userOf/.test(code))
    .map(({ code }) => [page, code]),
);

/** Each runs a page's example with this secret, and gives its address and a call. */
const RUNNERS = {
  async "docs/deployed.md"(code, secret) {
    const file = join(folder(), "worker.js");
    writeFileSync(file, code);
    const bindings = secret === undefined ? [] : [`(name = "TOKEN", text = "${secret}")`];
    const worker = await startWorker(pathToFileURL(file), { extra: { bindings } });
    onTestFinished(() => worker.stop());
    return [worker.ws, (api) => api.greet("Ada")];
  },
  async "docs/limits-and-security.md"(code, secret) {
    vi.stubEnv("TOKEN", secret);
    onTestFinished(() => void vi.unstubAllEnvs());
    const file = join(folder(), "server.mts");
    const body = code.replace("await using server = await serve(", "export const start = (serve, Api) => serve(");
    writeFileSync(file, body);
    const server = await (await import(file)).start(serve, Api);
    onTestFinished(() => server.close({ timeoutMs: 0 }));
    return [server.address, (api) => api.add(1, 2)];
  },
};

test("every example that compares a token is run here, and compares in constant time", () => {
  expect(checking.map(([page]) => page)).toEqual(Object.keys(RUNNERS));
  for (const [, code] of checking) expect(code).toContain("timingSafeEqual(");
});

test.each(checking)("the example in %s admits its token alone, and nobody without one", async (page, code) => {
  for (const secret of [undefined, "", "sesame"]) {
    const [address, call] = await RUNNERS[page](code, secret);
    for (const given of [undefined, "", "Bearer undefined", "Bearer ", "Bearer sesam", "Bearer sesame"]) {
      const api = connected(address, { headers: given === undefined ? {} : { authorization: given } });
      const outcome = await call(api).then(() => "admitted", String);
      expect(outcome, `${given} for ${secret}`).toMatch(secret && given === "Bearer sesame" ? "admitted" : "403");
    }
  }
});

import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { renewing } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { repository } from "../node/programs.js";
import { eventually } from "../support/eventually.js";
import { openLine } from "../support/line.js";
import { devProject } from "./dev-servers.js";
import { launchChromium, nodeBinary } from "./tools.js";

const PATIENTLY = { timeout: 60_000, interval: 100 };

test("the chat example shows every message once and in order, whatever happens to its line or its room", async () => {
  await using project = devProject("examples/chat", ["vite"]);
  const edit = (from, to) => {
    const path = join(project.root, "worker.ts");
    writeFileSync(path, readFileSync(path, "utf8").replace(from, to));
  };
  edit("  #post(name", '  reset() { this.ctx.abort("reset"); }\n  #post(name');
  await promisify(execFile)(nodeBinary(22), ["node_modules/vite/bin/vite.js", "build"], {
    cwd: project.root,
    env: project.env,
  });
  const { host } = new URL((await project.wrangler()).url);
  const line = await openLine(host, { rate: 1e6, delayMs: 20 });
  onTestFinished(line.close);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 520, height: 330 } });
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(`http://${line.address}/?name=Ada`);

  using room = connect(`ws://${host}/rooms/tea`);
  const states = [];
  using grace = renewing(
    (watch) =>
      room.join(
        "Grace",
        0,
        watch(() => {}),
      ),
    { onState: (state) => states.push(state) },
  );
  const expected = [];
  const say = async (text) => {
    await grace.say(text);
    expected.push(`Grace ${text}`);
  };
  const type = async (text) => {
    await page.getByLabel("Message").fill(text);
    await page.getByRole("button").click();
    expected.push(`Ada ${text}`);
  };
  const showsAll = () =>
    eventually(async () => expect(await page.locator("li").allTextContents()).toEqual(expected), PATIENTLY);
  const shows = (state) => eventually(async () => expect(await page.textContent("output")).toBe(state), PATIENTLY);
  const comesBack = async (count) =>
    eventually(() => expect(states.filter((state) => state === "live").length).toBeGreaterThan(count), PATIENTLY);

  await say("Is the room awake?");
  await showsAll();
  await type("Only while we talk.");
  await showsAll();

  // Offline.
  await page.context().setOffline(true);
  line.offline(true);
  line.cut();
  await shows("lost");
  await say("You went into a tunnel.");
  await type("And I missed nothing.");
  line.offline(false);
  await page.context().setOffline(false);
  await showsAll();
  if (process.env.CHAT_PICTURE) await page.screenshot({ path: join(repository, "examples/chat/chat.png") });

  // A silent loss.
  line.lose();
  const lostAt = performance.now();
  await say("<b>into the void</b>");
  await showsAll();
  console.log(`The page was live again ${Math.round(performance.now() - lostAt)} ms after a silent loss.`);

  // A reload of the dev server.
  edit("const HISTORY = 100;", "const HISTORY = 101;");
  await comesBack(1);
  // One edit may set off two reloads.
  await new Promise((resolve) => setTimeout(resolve, 1500));
  await say("reloaded");
  await showsAll();

  // A reset of the object.
  const lives = states.filter((state) => state === "live").length;
  await room.reset().catch(() => {});
  await comesBack(lives);
  await say("reset");
  await showsAll();
  await shows("live");
  expect(errors).toEqual([]);
});

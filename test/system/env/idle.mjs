// Uses an env, and disposes of nothing.
import { setTimeout as sleep } from "node:timers/promises";
import { connectDev } from "capnp-jsrpc/node";

const { BUCKET, TOOLS, LOADER } = await connectDev("shop", { onWarning: ({ message }) => console.log(message) }).env();
await BUCKET.put("unread", "text");
await (async () => [(await BUCKET.get("unread")).size, (await TOOLS.fetch("https://a.test/menu")).status])();
for (let round = 0; round < 4; round++) await sleep(100).then(gc);

globalThis.tally = await TOOLS.tally();
const modules = { "m.js": "export default { fetch: () => scheduler.wait(300).then(() => new Response('loaded')) }" };
globalThis.loaded = LOADER.get("idle", () => ({ compatibilityDate: "2026-01-01", mainModule: "m.js", modules }));
console.log(await (await loaded.getEntrypoint().fetch("https://a.test/")).text());
await sleep(300);
TOOLS.each([1], () => console.log("called back"));

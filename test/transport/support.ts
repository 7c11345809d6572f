import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";

export const inRepo = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Bundles a program whose relative imports start in this folder, with the package's name standing for its source. */
export function bundle(contents, options = {}) {
  const { outputFiles, metafile } = buildSync({
    stdin: { contents, resolveDir: inRepo("test/transport"), loader: "ts" },
    alias: { "capnp-jsrpc": inRepo("src/index.ts"), "capnp-jsrpc/node": inRepo("src/node.ts") },
    absWorkingDir: inRepo(""),
    bundle: true,
    format: "esm",
    target: "es2022",
    write: false,
    metafile: true,
    ...options,
  });
  const [{ inputs, imports }] = Object.values(metafile.outputs);
  return {
    text: outputFiles[0].text,
    imports,
    files: Object.keys(inputs).filter((file) => inputs[file].bytesInOutput > 0),
  };
}

/** Lets a bundled CommonJS package, such as `ws`, load Node's modules. */
export const FOR_NODE = {
  platform: "node",
  banner: {
    js: 'import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url);',
  },
};

/** Writes files into a folder that lasts for the running test. */
export function scratch(files) {
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-transport-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

/** A WebSocket server that lasts for the running test. `closeCodes` has the code of each socket that has closed. */
export async function listen(onSocket, options = {}) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, ...options });
  const closeCodes = [];
  server.on("connection", (socket) => onSocket(socket.on("close", (code) => closeCodes.push(code))));
  onTestFinished(() => {
    for (const socket of server.clients) socket.terminate();
    server.close();
  });
  await once(server, "listening");
  const { port } = server.address();
  return { url: `ws://127.0.0.1:${port}/`, port, closeCodes, server };
}

/** Makes a call that never returns, runs `sever` once it has started, and gives the call's error. */
export const breakMidCall = (api, sever) => api.hang(() => void setTimeout(sever)).catch((error) => error);

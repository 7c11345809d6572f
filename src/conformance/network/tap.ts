import { setTimeout as sleep } from "node:timers/promises";
import { connectDial } from "../../node/http/connect-dial.js";
import { isWebSocketUrl, webSocketDial } from "../../node/http/web-socket-dial.js";
import { parseAddress } from "../../node/net/address.js";
import { resolveSettings } from "../../presets/standard.js";
import { Inbox } from "../../transport/inbox.js";
import type { Transport } from "../../transport/transport.js";
import { concat } from "../portable/support.js";
import { FrameCutter } from "./frame-cutter.js";
import type { Scene } from "./scene.js";

const NO_DEADLINE = resolveSettings({ limits: { handshakeTimeoutMs: Infinity } });

/** Throws unless `dialAddress` can read `name`. */
export function checkAddress(name: string): void {
  if (isWebSocketUrl(name)) webSocketDial(name, {}, NO_DEADLINE);
  else parseAddress(name, 80);
}

/** A connection without a binding. Its scene sets the deadline. */
export function dialAddress(name: string): Transport {
  if (isWebSocketUrl(name)) return webSocketDial(name, {}, NO_DEADLINE)();
  return connectDial({ name, address: parseAddress(name, 80), handshakeTimeoutMs: Infinity, headers: [] }, "jsrpc");
}

/** Puts a connection to `party` under whichever scene is the present one. */
export function tap(server: Transport, party: string, present: () => Scene | undefined): Transport {
  const [sent, received] = [new FrameCutter(), new FrameCutter()];
  const inbox = new Inbox();
  let delivered = Promise.resolve();

  const deliver = async (frames: Uint8Array[]): Promise<void> => {
    const scene = present();
    await scene?.released();
    const slowly = scene?.shaping === "frame-by-frame";
    for (const chunk of slowly || frames.length < 2 ? frames : [concat(frames)]) {
      scene?.recording.add(party, "<", chunk);
      inbox.push(chunk);
      if (slowly) await sleep(1);
    }
  };
  const read = async (): Promise<void> => {
    for (let chunk = await server.receive(); chunk; chunk = await server.receive()) {
      const frames = received.push(chunk);
      present()?.moved("<", frames);
      delivered = delivered.then(() => deliver(frames));
    }
  };
  const finish = (error?: unknown): void => {
    present()?.release();
    void delivered.then(() => inbox.end(error));
  };
  read().then(() => finish(), finish);

  return {
    async send(chunk) {
      const frames = sent.push(chunk);
      const scene = present();
      scene?.moved(">", frames);
      for (const frame of frames) scene?.recording.add(party, ">", frame);
      await server.send(chunk);
    },
    receive: () => inbox.receive(),
    close: () => server.close(),
  };
}

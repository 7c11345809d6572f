import { ignore } from "../../capnp/capability/capability.js";
import { defer } from "../../capnp/capability/jobs.js";
import { WebSocket } from "../../generated/http.js";
import { dispose } from "../../platform/dispose.js";
import type { HttpExchange } from "../http/exchange.js";
import { pacerOf } from "../pacing/pacer.js";
import { returnWhen } from "../streams/byte-stream.js";
import { WebSocketCarrier } from "./web-socket-carrier.js";
import type { Port } from "./web-socket-port.js";

/** A WebSocket as calls on two capabilities, one for each direction. */
export class WebSocketCalls {
  /** For the peer to send on. The maker of this owns it. */
  readonly inlet: WebSocket;
  readonly #carrier: WebSocketCarrier;
  #outlet: WebSocket | undefined;

  /** `finish` ends the exchange, once both ends have closed. `dropped` runs if the peer lets go without closing. */
  constructor(
    port: Port,
    private readonly exchange: HttpExchange,
    finish: () => void,
    dropped: () => void,
  ) {
    const carrier = new WebSocketCarrier(port, exchange, {
      message: (data) => {
        const send = (): Promise<void> | undefined =>
          typeof data === "string" ? this.#outlet?.sendText({ text: data }) : this.#outlet?.sendData({ data });
        const pacer = pacerOf(exchange);
        return pacer ? pacer.send<undefined>(data.length, send as () => undefined) : send();
      },
      close: async (closing) => this.#outlet?.close(closing).then(ignore),
      finish,
    });
    this.#carrier = carrier;
    this.inlet = WebSocket.serve({
      sendText: ({ text }, call) => returnWhen(carrier.receive(text), call),
      sendData: ({ data }, call) => returnWhen(carrier.receive(new Uint8Array(data)), call),
      close: ({ code, reason }) => carrier.receiveClose({ code, reason }),
      [dispose]: () => carrier.closeReceived || defer(dropped, undefined),
    });
  }

  /** Takes over `outlet`, on which this end sends. */
  start(outlet: WebSocket): void {
    this.#outlet = outlet;
    this.exchange.onEnd(() => outlet[dispose]());
    this.#carrier.start();
  }
}

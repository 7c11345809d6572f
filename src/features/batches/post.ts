import { lasting } from "../../capnp/capability/error.js";
import type { OutgoingValue } from "../../jsrpc/jsvalue/outgoing.js";
import { sleep } from "../../platform/timers.js";
import { Inbox } from "../../transport/inbox.js";
import type { Transport } from "../../transport/transport.js";
import { BATCH_TYPE, USE_A_SOCKET } from "./wire.js";

export const ENDED = `The batch has ended, and its stubs with it. Make all calls on them in one tick, without an await. ${USE_A_SOCKET}`;

/** The greeting of promiseArguments as a frame. Whatever takes batches has a relay, and cannot say so in time. */
const GREETED = [0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 2, 0x4a, ...Array(14).fill(0)];

/** One batch as a connection: all that is sent until it leaves is the request, and the response is all that comes. */
export class Post implements Transport {
  /** Resolves once the server has started its calls, or never will. */
  readonly started: Promise<void>;
  /** Hears of what is sent too late, while the server has not answered. */
  onLate: (() => void) | undefined;
  readonly #inbox = new Inbox();
  readonly #controller = new AbortController();
  #chunks: Uint8Array[] | undefined = [];

  /** It leaves after this tick and after `turn`, and tells `onLeaving`. */
  constructor(
    readonly url: string,
    private readonly headers: () => Promise<Headers>,
    /** Arguments with a Blob that may still have to be read. Their calls are sent only then. */
    readonly reading: Pick<OutgoingValue, "ready">[],
    turn: Promise<void> | undefined,
    private readonly onLeaving: () => void,
  ) {
    this.#inbox.push(Uint8Array.from(GREETED));
    const answered = Promise.resolve(turn).then(() => this.#post());
    this.started = answered.then(
      (response) => void this.#read(response).then(this.#end, this.#end),
      (thrown) => this.#end(thrown),
    );
  }

  send(chunk: Uint8Array): void {
    if (this.#chunks) this.#chunks.push(chunk);
    else this.onLate?.();
  }

  receive(): Promise<Uint8Array | undefined> {
    return this.#inbox.receive();
  }

  close(): void {
    this.#controller.abort();
  }

  readonly #end = (error: unknown): void => this.#inbox.end(error);

  async #post(): Promise<Response> {
    const { signal } = this.#controller;
    signal.throwIfAborted();
    const headers = await this.headers();
    headers.set("content-type", BATCH_TYPE);
    // A preflight names headers and no values. This one tells a server that a batch is coming.
    headers.set("capnp-jsrpc", "batch");
    // A tick of its own, so that the calls of another are in this batch all together, or not at all.
    do {
      await Promise.allSettled(this.reading.splice(0).map(({ ready }) => ready));
      await sleep(0);
    } while (this.reading.length > 0);
    this.onLeaving();
    const body = new Blob(this.#chunks as Uint8Array<ArrayBuffer>[]);
    this.#chunks = undefined;
    // A query may hold a token, and errors travel.
    const name = `The batch to ${this.url.replace(/\?.*|(?<=\/\/)[^/]*@/g, "")}`;
    const response = await fetch(this.url, { method: "POST", headers, body, signal, redirect: "manual" }).catch(
      (cause) => {
        throw new Error(`${name} failed: the server is unreachable, or does not take this page's origin.`, { cause });
      },
    );
    this.onLate = undefined;
    const { status } = response;
    if (status === 200 && response.headers.get("content-type") === BATCH_TYPE) return response;
    const said = response.headers.get("content-type")?.startsWith("text/plain") ? await response.text() : "";
    const advice = "Check the URL, and that the server has the batches option.";
    const error = Object.assign(
      new Error(
        `${name} got status ${status}. ${said.slice(0, 300).trim()} ${status === 403 || status === 413 ? "" : advice}`
          .replace(/ +/g, " ")
          .trim(),
      ),
      { status },
    );
    throw status >= 500 || status === 408 || status === 429 ? error : lasting(error);
  }

  /** Gives what the calls and stubs fail with that are left at the end. */
  async #read({ body }: Response): Promise<Error> {
    for (const reader = body?.getReader(); ; ) {
      const chunk = (await reader?.read())?.value;
      if (!chunk) return lasting(new Error(ENDED));
      this.#inbox.push(chunk);
    }
  }
}

import { packBlobs } from "../../bindings/blobs.js";
import type {
  ApiHandle,
  ChainLink,
  Description,
  Outcome,
  Query,
  QueryOutcome,
  Statement,
  Step,
  StubHandle,
  WithBody,
} from "../../bindings/protocol.js";
import type { PlainR2Object } from "../../bindings/r2.js";
import type { PlainInstance } from "../../bindings/workflow.js";
import { ignore } from "../../capnp/capability/capability.js";
import type { RequestHead, ResponseHead } from "../../features/http/message.js";
import { type R2ObjectBody, r2Fields } from "../../features/worker-values/r2.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import type { Socket, SocketOptions } from "../../jsrpc/stubs/socket-types.js";
import { dispose } from "../../platform/dispose.js";
import { globalNamed } from "../../platform/globals.js";
import { runtime } from "../runtime.js";
import { isData, methodsOf } from "./env-api.js";
import { Chains } from "./env-chains.js";
import { faultOf, outcomeOf } from "./env-faults.js";
import { checkResult, outOfReach, take } from "./env-fence.js";

function plainObject(object: R2ObjectBody | null): PlainR2Object | null {
  return object && { fields: r2Fields(object), body: object.body };
}

function plainInstance(instance: { id: string }): PlainInstance {
  return { id: instance.id, methods: methodsOf(instance) };
}

/** The results that cannot travel as they are, by the kind of binding and the method. */
const PLAIN_RESULTS: Record<string, ((result: never) => unknown) | undefined> = {
  "r2 head": plainObject,
  "r2 get": plainObject,
  "r2 put": plainObject,
  "r2 complete": plainObject,
  "r2 list": (listing: { objects: R2ObjectBody[] }) => ({ ...listing, objects: listing.objects.map(plainObject) }),
  "r2 createMultipartUpload": ({ key, uploadId }: { key: string; uploadId: string }) => ({ key, uploadId }),
  "workflow get": plainInstance,
  "workflow create": plainInstance,
  "workflow createBatch": (made: { id: string }[] | { created: { id: string }[] }) =>
    Array.isArray(made) ? made.map(plainInstance) : { ...made, created: made.created.map(plainInstance) },
};

/** The same bytes, in a stream whose length workerd knows. It cannot pipe the one that has arrived into that. */
function withLength(stream: ReadableStream, length: number): ReadableStream {
  const Fixed = globalNamed("FixedLengthStream") as new (length: number) => TransformStream;
  const reader = stream.getReader();
  const plain = new ReadableStream({
    async pull(controller) {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
  return plain.pipeThrough(new Fixed(length));
}

async function halvesOf({ opened, readable, writable }: Socket): Promise<Pick<Socket, "readable" | "writable">> {
  await opened;
  return { readable, writable };
}

interface Database {
  prepare(sql: string): { bind(...params: readonly unknown[]): object };
  batch(statements: object[]): Promise<unknown>;
  withSession(position: string): Database;
  getBookmark?(): string | null;
}

/** Runs operations on one binding. */
export class NativeApi extends runtime.RpcTarget implements ApiHandle {
  readonly #binding: unknown;
  readonly #kind: Description["kind"];
  readonly #chains: Chains;

  constructor(binding: unknown, kind: Description["kind"]) {
    super();
    this.#binding = binding;
    this.#kind = kind;
    this.#chains = new Chains(binding);
  }

  [dispose](): void {
    this.#chains.clear();
  }

  async run([...steps]: readonly Step[], extras?: { length?: number }): Promise<Outcome> {
    if (!extras) return [await this.#run(steps)];
    const { length } = extras;
    const outcome = await outcomeOf(this.#run(steps));
    const { message = "" } = (outcome[1] ?? {}) as { message?: string };
    if (length === undefined || !message.includes("must have a known length")) return outcome;
    // Some releases of workerd lose the length of a stream in a call. R2 has refused it unread.
    const [method, [name, stream, ...rest] = []] = steps.pop() as Step;
    return outcomeOf(this.#run([...steps, [method, [name, withLength(stream as ReadableStream, length), ...rest]]]));
  }

  extend(link: ChainLink): Promise<Outcome> {
    this.#need("other", "a start of chains");
    return outcomeOf(this.#chains.extend(link));
  }

  tunnel(): Promise<Pick<Socket, "readable" | "writable">> {
    this.#need("other", "a Hyperdrive");
    return halvesOf(take(this.#binding, ["connect", []]) as Socket);
  }

  #need(kind: Description["kind"], what: string): void {
    if (this.#kind !== kind) throw new TypeError(`This binding is not ${what}.`);
  }

  async #run(steps: readonly Step[]): Promise<unknown> {
    let result = this.#binding;
    let hasParts = this.#kind === "other";
    let method: string | undefined;
    for (const [name, args] of steps) {
      result = checkResult(await take(result, [name, args], hasParts));
      method = args && name;
      hasParts &&= !args;
    }
    // A binding or a part of one would travel with all that it holds.
    if (method === undefined && !isData(result)) throw outOfReach("A binding itself");
    if (this.#kind === "other") for (const part of instancesIn(result)) checkResult(part);
    const toPlain = PLAIN_RESULTS[`${this.#kind} ${method}`];
    return toPlain ? toPlain(result as never) : result;
  }

  async query(query: Query): Promise<QueryOutcome> {
    this.#need("d1", "a D1 database");
    const whole = this.#binding as Database;
    const database = query.session === undefined ? whole : whole.withSession(query.session);
    const prepare = ({ statement, params }: Statement) => database.prepare(statement).bind(...params);
    try {
      const value = await ("batch" in query
        ? database.batch(Array.from(query.batch, prepare))
        : take("statement" in query ? prepare(query.statement) : database, query.step));
      checkResult(value);
      return { value: query.packsBlobs ? packBlobs(value) : value, bookmark: database.getBookmark?.() ?? null };
    } catch (error) {
      return { error, fault: faultOf(error), bookmark: database.getBookmark?.() ?? null };
    }
  }
}

/** A service binding, or the stub of a Durable Object. */
export interface Fetcher {
  fetch(input: string | Request, init?: object): Promise<Response>;
  connect(address: string, options: SocketOptions): Socket;
}

/** No class has this member, so reading it fails one way on a live stub and another on a broken one. */
const PROBE = "capnp-jsrpc probe";

const isReset = (error: unknown): boolean => (error as { durableObjectReset?: unknown })?.durableObjectReset === true;

/**
 * workerd gives every object that a call returns a disposer. Passed on, that would hold the call open until the caller
 * disposed of plain data, which nobody does. So only a result that holds stubs keeps it.
 */
function disposedIfOnlyData(result: unknown): unknown {
  if (typeof result !== "object" || result === null || !Object.hasOwn(result, dispose)) return result;
  for (const part of instancesIn(result)) if (typeof part === "function") return result;
  (result as Disposable)[dispose]();
  Reflect.deleteProperty(result, dispose);
  return result;
}

/** Passes calls and requests on to one native stub, each before the next is looked at. */
export class StubRelay extends runtime.RpcTarget implements StubHandle {
  readonly #stub: Fetcher;
  readonly #isObject: boolean;
  readonly #running = new Set<Promise<unknown>>();
  readonly #requests = new Map<number, AbortController>();
  #mayBeBroken = false;

  constructor(stub: Fetcher, isObject: boolean) {
    super();
    this.#stub = stub;
    this.#isObject = isObject;
  }

  async forward(path: readonly string[], args: unknown[] | undefined): Promise<unknown> {
    // An argument may have a stub in place of any method, to which `path.reduce` would hand what it is given.
    const [...names] = path;
    const last = names.pop() as string;
    const holder = names.reduce<unknown>((parent, name) => take(parent, [name]), this.#stub);
    return disposedIfOnlyData(await this.#watch(take(holder, [last, args])));
  }

  async request({ url, ...init }: WithBody<RequestHead>, ticket: number): Promise<WithBody<ResponseHead>> {
    const controller = new AbortController();
    this.#requests.set(ticket, controller);
    try {
      // The caller follows redirects and decompresses.
      const options = { ...init, redirect: "manual", encodeResponseBody: "manual", signal: controller.signal };
      const { status, statusText, headers, body } = await this.#watch(this.#stub.fetch(url, options));
      return { status, statusText, headers: [...headers], body: body ?? undefined };
    } finally {
      this.#requests.delete(ticket);
    }
  }

  abort(ticket: number): void {
    this.#requests.get(ticket)?.abort();
  }

  async tunnel(address: string): Promise<Pick<Socket, "readable" | "writable">> {
    // The caller's socket decides what the end of one half means for the other.
    return await this.#watch(halvesOf(this.#stub.connect(address, { allowHalfOpen: true })));
  }

  async settled(): Promise<Error | undefined> {
    await Promise.allSettled(this.#running);
    if (!this.#mayBeBroken) return undefined;
    // The error may have been another object's, which this one only passed on.
    return Promise.resolve(take(this.#stub, [PROBE])).then(ignore, (error) => (isReset(error) ? error : undefined));
  }

  async #watch<Result>(call: Result): Promise<Awaited<Result>> {
    const running = Promise.resolve(call);
    this.#running.add(running);
    try {
      return await running;
    } catch (thrown) {
      this.#mayBeBroken ||= this.#isObject && isReset(thrown);
      throw thrown;
    } finally {
      this.#running.delete(running);
    }
  }
}

import type { RequestHead, ResponseHead } from "../features/http/message.js";
import type { Socket } from "../jsrpc/stubs/socket-types.js";

// What `EnvGateway`, inside the Worker, and the bindings of this folder, outside it, say to each other.

/** Changes whenever an end of an older release could not follow. */
export const PROTOCOL = 1;

/** How many ids a namespace keeps at hand, so that `newUniqueId()` can be synchronous. */
export const SPARE_IDS = 128;

/** On a WebSocket upgrade, carries the `StubAddress` that the gateway relays it to. */
export const ADDRESS_HEADER = "capnp-jsrpc-env-address";

/** A binding whose operations are asynchronous methods. */
export interface ApiDescription {
  readonly kind: "d1" | "kv" | "r2" | "queue" | "workflow" | "other";
  readonly methods: readonly string[];
  readonly members: readonly (readonly [name: string, Description])[];
}

export interface NamespaceDescription {
  readonly kind: "namespace";
  /** The id of the empty name, which tells one namespace from another. */
  readonly fingerprint: string;
  readonly spareIds: readonly string[];
}

export type Description =
  | { readonly kind: "value"; readonly value: unknown }
  | { readonly kind: "service" }
  | NamespaceDescription
  | ApiDescription;

export interface EnvDescription {
  readonly protocol: number;
  readonly bindings: readonly (readonly [name: string, Description])[];
  /** The names of the Worker's exports, where its compatibility date shows them. `only()` holds them back. */
  readonly exportNames: readonly string[];
  /** The content type of a queue's message that names none, which the Worker's compatibility date chooses. */
  readonly queueContentType: "json" | "v8";
  /** Whether handles have `extend` and `tunnel`. Those of 0.2 do not. */
  readonly hasChains?: true;
}

/** A call of a method; or, without arguments, the reading of a member. */
export type Step = readonly [name: string, args?: readonly unknown[]];

export interface Statement {
  readonly statement: string;
  readonly params: readonly unknown[];
}

/** One operation of D1: a batch, or a method of one statement. */
export type Query = { readonly session: string | undefined; readonly packsBlobs?: true } & (
  | { readonly batch: readonly Statement[] }
  | { readonly statement: Statement; readonly step: Step }
  | { readonly step: Step }
);

/** What a binding threw. Thrown on, an error would gain properties, and lose some under older compatibility dates. */
export type Fault =
  | { readonly value: unknown }
  | {
      readonly name: string;
      readonly message: string;
      readonly isDom: boolean;
      readonly own: readonly (readonly [key: string, value: Fault, isEnumerable: boolean])[];
    };

/** The list holds the result, and keeps a disposer off it. */
export type Outcome = [result: unknown, fault?: Fault];

/** One call in a chain. The handle keeps its result under `id`, for later links. */
export interface ChainLink {
  readonly id: number;
  /** The link whose result the steps start from. Default: the binding. */
  readonly from: number | undefined;
  /** Members to read, and then at most one call. */
  readonly steps: readonly Step[];
  /** The arguments of that call that are results of earlier links. */
  readonly results: readonly (readonly [position: number, id: number])[];
  /** Links whose results are of no more use. */
  readonly forget: readonly number[];
}

/** A result that cannot travel stays in the Worker, and is described. `isNew` is false if a method gave `this`. */
export type LinkResult = { readonly isSync: boolean } & (
  | { readonly value: unknown }
  | { readonly kept: Description; readonly isNew: boolean }
);

/** Callers of 0.2 read `error`, and gateways of 0.2 send no `fault`. */
export type QueryOutcome = { readonly bookmark: string | null } & (
  | { readonly value: unknown }
  | { readonly error: unknown; readonly fault?: Fault }
);

/** One binding, inside the Worker. */
export interface ApiHandle {
  /**
   * Takes each step on the outcome of the last. Without `extras`, as from a caller of 0.2, a failure is thrown.
   * `length` is that of the stream which the last step stores.
   */
  run(steps: readonly Step[], extras?: { readonly length?: number }): Promise<Outcome>;
  /** Its result is a `LinkResult`. */
  extend(link: ChainLink): Promise<Outcome>;
  /** Gives the halves of the socket that the binding's `connect()` opens. */
  tunnel(address: string): Promise<Pick<Socket, "readable" | "writable">>;
  query(query: Query): Promise<QueryOutcome>;
}

/** A service binding; or, with `object`, one object of a namespace. */
export interface StubAddress {
  readonly binding: string;
  readonly object?: ObjectAddress;
}

export type ObjectAddress = ({ readonly name: string } | { readonly id: string }) & {
  /** The namespace that made the id, which need not be the one that is asked for its object. */
  readonly home: string;
  readonly jurisdiction?: string;
  readonly options?: unknown;
};

/** A request or a response, with its body as it would be on the wire. */
export type WithBody<Head> = Head & { readonly body: ReadableStream | undefined };

/** One native stub, inside the Worker. Calls through one handle keep their order. */
export interface StubHandle {
  forward(path: readonly string[], args: unknown[] | undefined): Promise<unknown>;
  /** `ticket` is the caller's name for the request, for `abort`. */
  request(request: WithBody<RequestHead>, ticket: number): Promise<WithBody<ResponseHead>>;
  abort(ticket: number): void;
  /** Gives the halves of a native socket, once that is open. */
  tunnel(address: string): Promise<Pick<Socket, "readable" | "writable">>;
  /** Waits for all that was sent before it. Gives the error that the stub is broken with, if its object has reset. */
  settled(): Promise<Error | undefined>;
}

/** The gateway's methods. */
export interface Gateway {
  describeEnv(): EnvDescription;
  openApi(binding: string): ApiHandle;
  openStub(address: StubAddress): StubHandle;
  objectId(object: ObjectAddress): string;
  uniqueIds(binding: string): string[];
}

/** The gateway as it is called: a method's promise stands for its result at once. */
export type RemoteGateway = {
  [Name in keyof Gateway]: (
    ...args: Parameters<Gateway[Name]>
  ) => Promise<ReturnType<Gateway[Name]>> & ReturnType<Gateway[Name]> & Disposable;
} & { fetch(input: string | URL | Request, init: RequestInit): Promise<Response> };

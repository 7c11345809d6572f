// What the fragments in the docs take for granted.
import type * as childProcess from "node:child_process";
import type * as http from "node:http";
import type * as stream from "node:stream";
import type * as web from "node:stream/web";
import type * as threads from "node:worker_threads";
import type * as portable from "capnp-jsrpc";
import type * as capnp from "capnp-jsrpc/capnp";
import type * as node from "capnp-jsrpc/node";
import type * as ws from "ws";
import type * as schema from "../../docs/library.js";

declare global {
  const connectOver: typeof portable.connectOver;
  const messagePortTransport: typeof portable.messagePortTransport;
  const onBroken: typeof portable.onBroken;
  const serveOver: typeof portable.serveOver;
  const streamTransport: typeof portable.streamTransport;
  const webSocketTransport: typeof portable.webSocketTransport;
  const connect: typeof node.connect;
  const connectDebugPort: typeof node.connectDebugPort;
  const connectDev: typeof node.connectDev;
  const remoteEnv: typeof node.remoteEnv;
  const serve: typeof node.serve;
  const encode: typeof capnp.encode;
  const Shape: typeof schema.Shape;
  const Shelf: typeof schema.Shelf;
  const Readable: typeof stream.Readable;
  const Writable: typeof stream.Writable;
  const spawn: typeof childProcess.spawn;

  class Api extends portable.WorkerEntrypoint {
    greet(name: string): string;
  }
  interface Admin {
    reset(): void;
  }
  interface Counter {
    add(amount: number): number;
  }
  interface Env {
    DB: { prepare(sql: string): { bind(...values: unknown[]): { run(): Promise<unknown> } } };
    BUCKET: {
      put(key: string, value: Blob): Promise<unknown>;
      get(key: string): Promise<{ body: web.ReadableStream } | null>;
    };
    CART: node.DurableObjectNamespace<{ add(product: string, count: number): void }>;
  }
  type Library = schema.Library;
  type Shelf = schema.Shelf;

  const address: string;
  const token: string;
  const ca: string;
  const cert: string;
  const key: string;
  const clientCert: string;
  const clientKey: string;
  const api: portable.Service<Api>;
  const app: { listen(port: number): http.Server };
  const env: Env;
  const file: portable.RpcStub<{ write(text: string): void }>;
  const printer: portable.RpcStub<{ print(file: unknown): void }>;
  const parentPort: threads.MessagePort;
  const server: node.Server;
  const shape: schema.Shape;
  const transport: portable.Transport;
  const webSocketServer: ws.WebSocketServer;
  function store(book: schema.Book | undefined, signal: AbortSignal): Promise<number>;
  function isOperator(request: Request): boolean;
  function userOf(authorization: string | null): Promise<{ name: string } | undefined>;

  // The part of a Worker's globals that one sample uses.
  const WebSocketPair: new () => Record<0 | 1, WebSocket & { accept(): void }>;
  interface ResponseInit {
    webSocket?: WebSocket;
  }
}

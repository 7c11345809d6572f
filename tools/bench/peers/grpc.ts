import { Readable } from "node:stream";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { byteStream } from "../workloads.js";

// Messages are JSON, which in Node costs about what a protobuf library does, and a stream's chunks go as they are.
const toJson = (value: unknown) => Buffer.from(JSON.stringify(value));
const fromJson = (bytes: Buffer) => JSON.parse(bytes.toString());
const method = (name: string, responseStream: boolean) => ({
  path: `/Bench/${name}`,
  requestStream: false,
  responseStream,
  requestSerialize: toJson,
  requestDeserialize: fromJson,
  responseSerialize: responseStream ? (chunk: Uint8Array) => Buffer.from(chunk.buffer) : toJson,
  responseDeserialize: responseStream ? (bytes: Buffer) => bytes : fromJson,
});
const definition = { add: method("add", false), echo: method("echo", false), download: method("download", true) };

export async function serve(): Promise<string> {
  const server = new grpc.Server();
  server.addService(definition, {
    add: ({ request: [a, b] }, done) => done(null, a + b),
    echo: ({ request }, done) => done(null, request),
    download: (call) => Readable.from(byteStream(call.request)).pipe(call),
  });
  const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", grpc.ServerCredentials.createInsecure());
  return `127.0.0.1:${port}`;
}

export async function connect(address: string): Promise<object> {
  const Client = grpc.makeGenericClientConstructor(definition, "Bench");
  const client = new Client(`ipv4:${address}`, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  const add = promisify(client.add.bind(client));
  const echo = promisify(client.echo.bind(client));
  return { stub: { add: (a: number, b: number) => add([a, b]), echo, download: client.download.bind(client) } };
}

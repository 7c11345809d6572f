import { randomUUID } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:net";
import { join } from "node:path";
import { connect, serve } from "capnp-jsrpc/node";
import { describe, expect, test } from "vitest";
import { formatAddress, parseAddress } from "../../../src/node/net/address.js";
import { Api, connected, failure, folder, listening, rawSocket, served, workerd } from "../support.js";

describe("an address", () => {
  test.each([
    ["10.1.2.3:81", { host: "10.1.2.3", port: 81 }],
    ["10.1.2.3", { host: "10.1.2.3", port: 80 }],
    ["[fe80::1%eth0]:81", { host: "fe80::1%eth0", port: 81 }],
    ["::1", { host: "::1", port: 80 }],
    ["my_service:81", { host: "my_service", port: 81 }],
    ["*:81", { port: 81 }],
    ["8080", { host: "127.0.0.1", port: 8080 }],
    [8080, { host: "127.0.0.1", port: 8080 }],
    ["unix:/run/a:b.sock", { path: "/run/a:b.sock" }],
    ["unix:80", { path: "./80" }],
    ["unix-abstract:name", { path: "\0name" }],
  ])("%j is read as workerd reads it", (text, expected) => {
    expect(parseAddress(text, 80)).toEqual(expected);
  });

  test.each([
    ["my-worker", /no port/],
    ["", /no known form/],
    [":80", /no known form/],
    ["a b:80", /no known form/],
    ["localhost:65536", /65535/],
    ["[localhost]:80", /brackets/],
    ["http://localhost:80", /URL/],
    ["unix:", /empty/],
    [`unix:/${"a".repeat(200)}`, /longer than/],
    [undefined, /not a string/],
  ])("%j is refused at once, with the cause and the forms", (text, cause) => {
    expect(() => connect(text)).toThrow(cause);
    expect(() => connect(text)).toThrow("host:port");
  });

  test("of every interface, or of IPv6, is shown as workerd spells it", () => {
    expect(formatAddress({ address: "::", port: 81 })).toBe("*:81");
    expect(formatAddress({ address: "::1", port: 81 })).toBe("[::1]:81");
  });

  test.each([undefined, 0, "0"])("of %j listens on loopback only", async (address) => {
    expect((await served(Api, { address })).address).toMatch(/^127\.0\.0\.1:[1-9]\d*$/);
  });

  const kinds = {
    "a host name": () => "localhost:0",
    IPv6: () => "[::1]:0",
    "a Unix socket": () => `unix:${join(folder(), "rpc.sock")}`,
  };

  test.each(Object.keys(kinds))("with %s takes calls and fetches, from Node and from workerd", async (kind) => {
    const { address } = await served(Api, { address: kinds[kind](), props: { kind } });
    const api = connected(address);
    const fetched = { url: "http://a.test/", props: { kind } };
    expect(await api.add(1, 2)).toBe(3);
    expect(await (await api.fetch("http://a.test/")).json()).toEqual(fetched);
    const { addresses } = await workerd({ services: { NODE: address } });
    expect(await (await fetch(`http://${addresses.http}`)).json()).toEqual([{ kind }, fetched]);
  });

  test("of an abstract socket takes calls and fetches", async () => {
    const address = `unix-abstract:jsrpc-test-${randomUUID()}`;
    expect((await served(Api, { address })).address).toBe(address);
    expect(await connected(address).add(1, 2)).toBe(3);
    expect((await connected(address).fetch("http://a.test/")).status).toBe(200);
  });

  test("of an abstract socket reaches workerd, or on Node 20 says why not", async () => {
    const address = `unix-abstract:jsrpc-test-${randomUUID()}`;
    await workerd({ entrypoints: ["Api"], arguments: [`--socket-addr=Api=${address}`] });
    const outcome = await connected(address)
      .add(1, 2)
      .then(String, (error) => error.message);
    expect(outcome).toMatch(Number.parseInt(process.versions.node, 10) < 22 ? /pads abstract names.*Node 22/ : /^3$/);
  });

  test("of a Unix socket has its file removed by close()", async () => {
    const path = join(folder(), "rpc.sock");
    const server = await served(Api, { address: `unix:${path}` });
    expect([server.address, existsSync(path)]).toEqual([`unix:${path}`, true]);
    await server.close();
    expect([server.address, existsSync(path)]).toEqual([`unix:${path}`, false]);
  });
});

describe("an error names the address, the cause and the remedy", () => {
  async function expectFailure(address, pattern, options?) {
    const error = await failure(connected(address, options).add(1, 2));
    expect(error.message).toContain(address);
    expect(error.message).toMatch(pattern);
    return error;
  }
  const answering = (text) => listening(createServer((socket) => socket.resume().write(text)));

  test("when nothing listens", async () => {
    const server = await serve(Api);
    await server.close();
    expect((await expectFailure(server.address, /connection refused.*Start the server/)).retryable).toBe(true);
    const error = await failure(connected(server.address).fetch("http://a.test/"));
    expect(error).toMatchObject({ retryable: true, message: expect.stringContaining(server.address) });
    await expectFailure(`unix:${join(folder(), "none")}`, /no such socket file/);
  });

  test("when the address is in use", async () => {
    const { address } = await served(Api);
    await expect(serve(Api, { address })).rejects.toThrow(`${address}: the address is in use`);
    const path = join(folder(), "left-behind");
    writeFileSync(path, "");
    await expect(serve(Api, { address: `unix:${path}` })).rejects.toThrow("remove the file");
  });

  test("when the server does not speak RPC", async () => {
    await expectFailure(await answering("220 mail ready\r\n"), /does not speak RPC/);
    await expectFailure(await listening(createHttpServer()), /without answering CONNECT.*capnpConnectHost/);
    const { addresses, debugAddress } = await workerd({ debugPort: true, services: {} });
    await expectFailure(addresses.http, /capnpConnectHost/);
    await expectFailure(debugAddress, /debug port/);
  });

  test("when capnpConnectHost differs", async () => {
    await expectFailure((await served(Api, { capnpConnectHost: "other" })).address, /404.*capnpConnectHost is "jsrpc"/);
    const { addresses } = await workerd({ entrypoints: ["Api"], capnpConnectHost: "other" });
    await expectFailure(addresses.Api, /capnpConnectHost/);
    expect(await connected(addresses.Api, { capnpConnectHost: "other" }).add(1, 2)).toBe(3);
  });

  test("when the answer never comes, or never ends", async () => {
    const limits = { handshakeTimeoutMs: 50 };
    await expectFailure(await answering("HTTP/1.1 200 OK\r\n"), /limits.handshakeTimeoutMs \(50\)/, { limits });
    await expectFailure(await answering(`HTTP/1.1 200 OK\r\n${"a: b\r\n".repeat(20_000)}`), /head of more than/);
  });
});

describe("a server", () => {
  test("refuses CONNECT for another host, and never dials it", async () => {
    let dialed = false;
    const other = await listening(
      createServer(() => {
        dialed = true;
      }),
    );
    const { address } = await served(Api);
    expect(await rawSocket(address, `CONNECT ${other} HTTP/1.1\r\n\r\n`).answer).toMatch(
      /^HTTP\/1.1 404.*not a proxy/s,
    );
    expect(dialed).toBe(false);
  });

  test.each(["", "CONNECT jsrpc HTTP/1.1\r\n"])("drops a peer that stops after %j", async (text) => {
    const { address } = await served(Api, { limits: { handshakeTimeoutMs: 100 } });
    expect(await rawSocket(address, text).answer).toMatch(/^HTTP\/1.1 408/);
  });

  test("keeps an open connection past the handshake's time", async () => {
    const limits = { handshakeTimeoutMs: 300 };
    const { address } = await served({ wait: (ms) => new Promise((done) => setTimeout(done, ms, "done")) }, { limits });
    expect(await connected(address, { limits }).wait(600)).toBe("done");
  });

  test("refuses a head that is too large", async () => {
    const { address } = await served(Api);
    const head = `CONNECT jsrpc HTTP/1.1\r\nX: ${"a".repeat(66_000)}\r\n\r\n`;
    expect(await rawSocket(address, head).answer).toMatch(/^HTTP\/1.1 431/);
  });
});

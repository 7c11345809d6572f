import { createServer } from "node:https";
import { serve } from "capnp-jsrpc/node";
import { expect, test } from "vitest";
import { authority } from "../certificates.js";
import { Api, connected, failure, listening, rawSocket, served, workerd } from "../support.js";

const { ca, issue } = authority("test authority");
const server = issue("localhost");
const client = issue("billing");
const impostor = authority("another authority").issue("billing");

const text = JSON.stringify;
const keypair = ({ key, cert }) => `keypair = (privateKey = ${text(key)}, certificateChain = ${text(cert)})`;
const https = (tlsOptions) =>
  `options = (capnpConnectHost = "jsrpc"), tlsOptions = (trustedCertificates = [${text(ca)}], ${tlsOptions})`;
const byCertificate = ({ certificate }) => certificate && { props: { name: certificate.subject.CN } };

test("Node calls and fetches from a workerd that demands a client certificate", async () => {
  const socket = `(name = "tls", address = "127.0.0.1:0", service = (name = "main", entrypoint = "Api"),
    https = (${https(`${keypair(server)}, requireClientCerts = true`)}))`;
  const { addresses } = await workerd({ extra: { sockets: [socket] } });
  const api = connected(addresses.tls, { tls: { ca, ...client } });
  expect(await api.add(1, 2)).toBe(3);
  expect(await (await api.fetch("https://a.test/")).json()).toEqual({ url: "https://a.test/" });
  for (const tls of [{ ca }, { ca, ...impostor }]) {
    expect((await failure(connected(addresses.tls, { tls }).add(1, 2))).message).toMatch(/certificate/);
  }
});

test("workerd calls and fetches from Node, which learns its name from its certificate", async () => {
  const { address } = await served(Api, { tls: { ...server, ca, requestCert: true }, authorize: byCertificate });
  const report = async (identity) => {
    const external = `address = "${address}", https = (${https(keypair(identity))}, certificateHost = "localhost")`;
    const extra = {
      services: [`(name = "node", external = (${external}))`],
      bindings: ['(name = "NODE", service = "node")'],
    };
    return (await fetch(`http://${(await workerd({ extra })).addresses.http}`)).json();
  };
  const props = { name: "billing" };
  expect(await report(client)).toEqual([props, { url: "https://a.test/", props }]);
  expect(await report(impostor)).toEqual([expect.stringMatching(/^failed/), expect.stringMatching(/^failed/)]);
});

test("authorize never sees a certificate that was not verified", async () => {
  const tls = { ...server, ca, requestCert: true, rejectUnauthorized: false };
  const { address } = await served(Api, { tls, authorize: byCertificate });
  expect(await connected(address, { tls: { ca, ...client } }).props()).toEqual({ name: "billing" });
  expect((await failure(connected(address, { tls: { ca, ...impostor } }).props())).message).toMatch("not authorized");
  expect((await failure(connected(address, { tls: { ca } }).props())).message).toMatch("not authorized");
});

test("a server that is not trusted gets no call, and the error says what to set", async () => {
  let asked = 0;
  const { address } = await served(Api, { tls: server, authorize: () => ++asked > 0 });
  const messageWith = async (tls, to = address) => (await failure(connected(to, { tls }).add(1, 2))).message;
  expect(await messageWith(true)).toMatch(/not trusted. Set tls.ca/);
  expect(await messageWith({ ca, servername: "other.test" })).toMatch(/Set tls.servername/);
  expect(await messageWith(false)).toMatch(/TLS/);
  expect(await messageWith({ ca }, (await served(Api)).address)).toMatch(/drop the tls option/);
  expect(asked).toBe(0);
});

test("a host name goes out as the server name, and an HTTPS server can be attached to", async () => {
  const names = [];
  const attached = createServer(server).on("secureConnection", (socket) => names.push(socket.servername));
  const address = await listening(attached);
  await served(Api, { server: attached });
  expect(await connected(address.replace("127.0.0.1", "localhost"), { tls: { ca } }).add(1, 2)).toBe(3);
  expect(names).toEqual(["localhost"]);
});

test("a peer that never starts TLS is dropped, and does not hold up close()", async () => {
  const hasty = await served(Api, { tls: server, limits: { handshakeTimeoutMs: 100 } });
  expect(await rawSocket(hasty.address, "").answer).toBe("");
  const patient = await served(Api, { tls: server, limits: { handshakeTimeoutMs: Infinity } });
  const { answer } = rawSocket(patient.address, "");
  expect(await connected(patient.address, { tls: { ca } }).add(1, 2)).toBe(3);
  await patient.close({ timeoutMs: Infinity });
  expect(await answer).toBe("");
});

test("TLS without a certificate is refused at the start", async () => {
  await expect(serve(Api, { tls: true })).rejects.toThrow("cert and key");
  await expect(serve(Api, { tls: { ca } })).rejects.toThrow("cert and key");
});

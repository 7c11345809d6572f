import { RpcStub, RpcTarget, WorkerEntrypoint } from "../../index.js";
import { type Server, serve } from "../../node.js";
import { optionsFor, type Protocol } from "../network/protocols.js";
import { defineFixture, type Runtime } from "../portable/fixture.js";

/** This library, in the place of `cloudflare:workers`. */
export const runtime: Runtime = { RpcStub, RpcTarget, WorkerEntrypoint };
const fixture = defineFixture(runtime);
const { Fixture } = fixture;

/** Makes a recorder for the caller itself. */
export const newRecorder = fixture.newRecorder;

/** A case that fails or is cut off leaves streams unread, and says so better than a warning would. */
export const onWarning = (): void => {};

/**
 * Hosts the fixture service, for a runner elsewhere to test through a relay or a proxy.
 *
 * @param address As `serve` takes it. Default: loopback, on a free port.
 */
export function serveFixture(address = "127.0.0.1:0"): Promise<Server> {
  return serve(Fixture, { address, onWarning });
}

/** The fixture on loopback. Its own calls use `protocol`, as a peer that has no other needs. */
export function serveFixtureBy(protocol: Protocol): Promise<Server> {
  return serve(Fixture, { ...optionsFor(protocol), onWarning });
}

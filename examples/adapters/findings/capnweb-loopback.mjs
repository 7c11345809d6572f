// Once a promise has resolved to the caller's own object, a new call goes straight there, and overtakes an earlier
// one that is still on its way to the server and back.
// Prints: second, first
import { newMessagePortRpcSession, RpcTarget } from "capnweb";

const log = [];
class Recorder extends RpcTarget {
  record(label) {
    log.push(label);
  }
}
class Api extends RpcTarget {
  wrap(stub) {
    return { inner: stub.dup() };
  }
}

const { port1, port2 } = new MessageChannel();
newMessagePortRpcSession(port1, new Api());
const api = newMessagePortRpcSession(port2);

const promise = api.wrap(new Recorder());
// This asks for the result at once, so that the server answers before it sees the first call.
const resolved = promise.then(() => {});
const first = promise.inner.record("first");
await resolved;
await Promise.all([first, promise.inner.record("second")]);
console.log(log.join(", "));
port1.close();

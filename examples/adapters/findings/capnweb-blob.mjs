// A call that carries a Blob waits for its bytes, and later calls do not wait for it.
// Prints: second, first
import { newMessagePortRpcSession, RpcTarget } from "capnweb";

const log = [];
class Api extends RpcTarget {
  record(label) {
    log.push(label);
  }
}

const { port1, port2 } = new MessageChannel();
newMessagePortRpcSession(port1, new Api());
const api = newMessagePortRpcSession(port2);

await Promise.all([api.record("first", new Blob(["bytes"])), api.record("second")]);
console.log(log.join(", "));
port1.close();

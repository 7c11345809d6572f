// A stub that comes back to its host arrives as a promise, which cannot be awaited.
// Prints: Tried to resolve a non-promise stub.
import { newMessagePortRpcSession, RpcTarget } from "capnweb";

class Api extends RpcTarget {
  echo(stub) {
    return stub.dup();
  }
}

const { port1, port2 } = new MessageChannel();
newMessagePortRpcSession(port1, new Api());
const api = newMessagePortRpcSession(port2);

await api.echo(new Api()).then(
  () => console.log("The stub came back."),
  (error) => console.log(error.message),
);
port1.close();

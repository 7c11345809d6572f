// On Node 20, a stream that was received cannot be sent on.
// Prints: Cannot serialize value: [object ReadableStream]
import { newMessagePortRpcSession, RpcTarget } from "capnweb";

class Api extends RpcTarget {
  passOn(stream, callback) {
    return callback(stream);
  }
}

const { port1, port2 } = new MessageChannel();
newMessagePortRpcSession(port1, new Api());
const api = newMessagePortRpcSession(port2);

const read = (stream) => new Response(stream).text();
const stream = new ReadableStream({ start: (controller) => controller.close() });
await api.passOn(stream, read).then(
  () => console.log("The stream was passed on."),
  (error) => console.log(error.message),
);
port1.close();

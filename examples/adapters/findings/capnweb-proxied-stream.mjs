// A call with a stream fails if it has to go through a proxy, as one on a stub that a third party was given does.
// Prints: The call failed.
import { newMessagePortRpcSession, RpcTarget } from "capnweb";

class Reader extends RpcTarget {
  read(stream) {
    return new Response(stream).text();
  }
}

const ports = [];
function connectTo(target) {
  const { port1, port2 } = new MessageChannel();
  ports.push(port1);
  newMessagePortRpcSession(port1, target);
  return newMessagePortRpcSession(port2);
}
const reader = connectTo(new Reader());
const proxy = connectTo({ reader });

const stream = new ReadableStream({ start: (controller) => controller.close() });
await proxy.reader.read(stream).then(
  () => console.log("The stream was read."),
  (error) => {
    console.log("The call failed.");
    console.error(error.message);
  },
);
for (const port of ports) port.close();

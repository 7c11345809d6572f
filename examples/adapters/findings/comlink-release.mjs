// Releasing a proxy forgets its calls in flight. They run, but their promises never settle.
// Prints: ran: true, settled: false
import { expose, releaseProxy, wrap } from "comlink";

let [ran, settled] = [false, false];
const { port1, port2 } = new MessageChannel();
expose({ run: () => (ran = true) }, port1);
const api = wrap(port2);

api.run().finally(() => (settled = true));
api[releaseProxy]();
process.on("exit", () => console.log(`ran: ${ran}, settled: ${settled}`));

// Calls and fetches at each address that it is given, over several connections, and prints what came of it.
import { connect } from "capnp-jsrpc/node";

const outcomes = new Set();
for (const address of process.argv.slice(2)) {
  for (let round = 0; round < 5; round++) {
    using api = connect(address, { tls: true });
    outcomes.add(await api.add(1, 2).catch(String));
    outcomes.add(await api.fetch("http://api/").then(({ status }) => status, String));
  }
}
console.log([...outcomes].join());

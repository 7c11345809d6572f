import { serveDev } from "capnp-jsrpc/node";

await serveDev("api", {}, { registryPath: process.argv[2] });
console.log("serving");
process.stdin.resume().on("end", () => process.exit());

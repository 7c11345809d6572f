import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { visitLibrary } from "./client.js";
import { createLibraryServer } from "./server.js";

const server = createLibraryServer().listen(0, "127.0.0.1");
await once(server, "listening");
await visitLibrary((server.address() as AddressInfo).port);
server.close();

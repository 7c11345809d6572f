import { connect } from "node:net";
import { Duplex } from "node:stream";
import { streamTransport } from "capnp-jsrpc";
import { Connection } from "capnp-jsrpc/capnp";
import { Library } from "./library.js";

export async function visitLibrary(port: number): Promise<void> {
  const socket = connect({ host: "127.0.0.1", port, noDelay: true });
  using connection = new Connection(streamTransport(Duplex.toWeb(socket)));
  using library = connection.bootstrap(Library);

  // All four calls leave together: the shelf is used before it has arrived.
  using found = library.shelf({ name: "classics" });
  const { shelf } = found.pipeline;
  const [, , { books }] = await Promise.all([
    shelf.add({ book: { title: "Emma", format: { paper: { pages: 474 } } } }),
    shelf.add({ book: { title: "Dracula", format: { audio: { minutes: 928 } } } }),
    shelf.list(),
  ]);

  for (const { title, format } of books) {
    if (format.which === "paper") console.log(`${title}: ${format.paper.pages} pages`);
    if (format.which === "audio") console.log(`${title}: ${format.audio.minutes} minutes`);
  }
}

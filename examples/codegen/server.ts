import { createServer, type Server } from "node:net";
import { Duplex } from "node:stream";
import { streamTransport } from "capnp-jsrpc";
import { Connection } from "capnp-jsrpc/capnp";
import { type Book, Library, Shelf } from "./library.js";

function shelfOf(books: Book[]): Shelf {
  return Shelf.serve({
    add({ book }) {
      if (!book) throw new Error("add needs a book.");
      return { count: books.push(book) };
    },
    list: () => ({ books }),
  });
}

export function createLibraryServer(): Server {
  const shelves = new Map<string, Book[]>();
  return createServer({ noDelay: true }, (socket) => {
    // The connection keeps a reference of its own.
    using bootstrap = Library.serve({
      shelf({ name }) {
        const books = shelves.get(name) ?? [];
        shelves.set(name, books);
        return { shelf: shelfOf(books) };
      },
    });
    new Connection(streamTransport(Duplex.toWeb(socket)), { bootstrap });
  });
}

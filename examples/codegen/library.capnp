@0xd4f1c86a27e9b350;

struct Book {
  title @0 :Text;
  format :union {
    paper :group { pages @1 :UInt16; }
    audio :group { minutes @2 :UInt16; }
  }
}

interface Library {
  shelf @0 (name :Text) -> (shelf :Shelf);
  # Finds a shelf, or puts up an empty one.
}

interface Shelf {
  add @0 (book :Book) -> (count :UInt32);
  list @1 () -> (books :List(Book));
}

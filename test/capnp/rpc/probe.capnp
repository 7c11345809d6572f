# What the tests of the RPC engine call. It is served in TypeScript and in C++.
@0xe3a1c07b5d92f461;

struct Held {
  cap @0 :Probe;
  other @1 :Probe;
  tag @2 :UInt32;
}

interface Probe {
  note @0 (tag :UInt32) -> (tags :List(UInt32));
  # Records the tag, and returns all that it has recorded.
  echo @1 Held -> Held;
  hang @2 Held -> Held;
  # Does not return by itself.
  child @3 () -> Held;
  relay @4 Held -> Held;
  # A tail call of `cap.echo(cap = other)`.
  write @5 (bytes :Data) -> stream;
  written @6 () -> (count :UInt32, digest :UInt32);
  # The digest depends on the order of the bytes.
  carry @7 (value :AnyPointer) -> (value :AnyPointer);
}

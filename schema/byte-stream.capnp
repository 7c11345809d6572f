# A stream of bytes, pushed by its producer.
@0x8f5d14e1c273738d;

interface ByteStream @0xd2e7d8a0dc0a9766 {
  # Dropping it without `end` is an error, unless the announced length has arrived.

  write @0 (bytes :Data) -> stream;
  end @1 ();
  getSubstream @2 (callback :SubstreamCallback, limit :UInt64 = 0xffffffffffffffff) -> (substream :ByteStream);
  # Lends the stream out for up to `limit` bytes. Ending the substream leaves this stream open.
}

interface SubstreamCallback @0xb23c0a13cf65c36e {
  ended @0 (byteCount :UInt64);
  reachedLimit @1 () -> (next :ByteStream);
  # Whatever the substream gets past its limit goes to `next`.
}

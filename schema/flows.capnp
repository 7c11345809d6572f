# How streams, signals and tokens travel beside a value of js-rpc.capnp.
@0xa7d3c1f85e92b460;

using import "byte-stream.capnp".ByteStream;
using import "js-rpc.capnp".JsValue;

interface ExternalPusher @0xee2eb0d2e1aad430 {
  # Makes the receiving half of a stream or signal where the value is going, ahead of the value.

  pushByteStream @0 (lengthPlusOne :UInt64) -> (source :InputStream, sink :ByteStream);
  # `lengthPlusOne` is zero for an unknown length.
  pushAbortSignal @1 () -> (signal :AbortSignal, trigger :AbortTrigger);
  pushDelayedChannelToken @2 (token :Data) -> (cap :DelayedChannelToken);
}

interface InputStream @0xe11266f4c9b8cd68 {}
# A handle that only its maker can open.

interface AbortSignal @0x9370dfdfa725139a {}
# A handle that only its maker can open.

interface DelayedChannelToken @0xdfcf118aeceaf20e {
  getToken @0 () -> (token :Data);
}

interface StreamSink @0xfd12742ff955e000 {
  # Connects the streams and signals of one value, by their place among its externals.

  startStream @0 (externalIndex :UInt32) -> (stream :Capability);
  # Gives a ByteStream or an AbortTrigger.
}

interface AbortTrigger @0x8dec253e6cb36e31 {
  # Dropping it without either call aborts the signal.

  abort @0 (reason :JsValue);
  release @1 ();
  # The signal will never abort. workerd 1.20261211.1 does not have this method.
}

interface StreamCanceler @0xde468803295ce2a8 {
  cancel @0 (reason :JsValue, reasonUsesEnhancedErrorSerialization :Bool);
  # Tells the producer that nothing more will be read. The reason may be null.
}

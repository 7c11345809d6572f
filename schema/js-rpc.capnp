# Calls between JavaScript objects, as workerd makes them.
@0xc4a3a1e9f2b07d51;

using import "byte-stream.capnp".ByteStream;

interface JsRpcTarget @0xa1a96525142a9d98 extends(ExternalPusher) {
  call @0 CallParams -> CallResults;
}

struct CallParams {
  union {
    methodName @0 :Text;
    methodPath @2 :List(Text);
    # Empty to call the target itself.
  }
  operation :union {
    callWithArgs @1 :JsValue;
    # One array, or null for no arguments.
    getProperty @3 :Void;
  }
  resultsStreamHandler :union {
    # How the streams and signals of this call travel, in both directions.
    streamSink @4 :StreamSink;
    externalPusher @5 :ExternalPusher;
  }
}

struct CallResults {
  result @0 :JsValue;
  callPipeline @1 :JsRpcTarget;
  # The result as a target, so that paths can run into it.
  hasDisposer @2 :Bool;
  # The caller holds `callPipeline` until the result is disposed of; dropping it runs the callee's disposer.
  paramsStreamSink @3 :StreamSink;
  ticket @4 :UInt32;
  # Ours, not workerd's. Unless 0, the result may have a disposer, which runs when the ticket is redeemed. It holds nothing.
}

struct JsValue {
  v8Serialized @0 :Data;
  externals @1 :List(External);
  # What bytes cannot carry, in the order that the value mentions it.
}

struct External {
  union {
    invalid @0 :Void;
    rpcTarget :group {
      cap @1 :JsRpcTarget;
      union {
        channelToken @14 :Data;
        delayedChannelToken @15 :DelayedChannelToken;
      }
    }
    writableStream :group {
      byteStream @2 :ByteStream;
      encoding @3 :StreamEncoding;
    }
    readableStream :group {
      encoding @4 :StreamEncoding;
      expectedLength :union {
        unknown @5 :Void;
        known @6 :UInt64;
      }
      stream @10 :InputStream;
      # Null under StreamSink.
      canceler @21 :StreamCanceler;
      identityLength :union {
        # The length once decoded.
        unknown @23 :Void;
        known @24 :UInt64;
      }
    }
    abortTrigger @7 :Void;
    # A signal under StreamSink.
    subrequestChannelToken @8 :Data;
    actorClassChannelToken @9 :Data;
    abortSignal @11 :AbortSignal;
    delayedSubrequestChannelToken @12 :DelayedChannelToken;
    delayedActorClassChannelToken @13 :DelayedChannelToken;
    socket :group {
      remoteAddress @16 :Text;
      secureTransport @17 :UInt16;
      isDefaultFetchPort @18 :Bool;
      localAddress @19 :Text;
      allowHalfOpen @20 :Bool;
    }
    durableObjectSnapshot @22 :AnyPointer;
  }
}

enum StreamEncoding {
  identity @0;
  gzip @1;
  brotli @2;
}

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

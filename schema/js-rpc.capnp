# Calls between JavaScript objects, as workerd makes them.
#
# A field of the type Capability holds an interface of flows.capnp, which its comment names. To name that as its type
# would put all of those into programs that have no streams.
@0xc4a3a1e9f2b07d51;

interface JsRpcTarget @0xa1a96525142a9d98 {
  # Each is also an ExternalPusher, for the arguments of the calls on it.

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
    streamSink @4 :Capability; # StreamSink.
    externalPusher @5 :Capability; # ExternalPusher.
  }
}

struct CallResults {
  result @0 :JsValue;
  callPipeline @1 :JsRpcTarget;
  # The result as a target, so that paths can run into it.
  hasDisposer @2 :Bool;
  # The caller holds `callPipeline` until the result is disposed of; dropping it runs the callee's disposer.
  paramsStreamSink @3 :Capability; # StreamSink.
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
        channelToken @14 :Data; # Unused.
        delayedChannelToken @15 :Capability; # Unused. DelayedChannelToken.
      }
    }
    writableStream :group {
      byteStream @2 :Capability; # ByteStream.
      encoding @3 :StreamEncoding;
    }
    readableStream :group {
      encoding @4 :StreamEncoding;
      expectedLength :union {
        unknown @5 :Void;
        known @6 :UInt64;
      }
      stream @10 :Capability; # InputStream; null under StreamSink.
      canceler @21 :Capability; # StreamCanceler.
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
    abortSignal @11 :Capability; # AbortSignal.
    delayedSubrequestChannelToken @12 :Capability; # DelayedChannelToken.
    delayedActorClassChannelToken @13 :Capability; # DelayedChannelToken.
    socket :group {
      remoteAddress @16 :Text;
      secureTransport @17 :UInt16;
      isDefaultFetchPort @18 :Bool;
      localAddress @19 :Text;
      allowHalfOpen @20 :Bool;
    }
    durableObjectSnapshot @22 :AnyPointer; # Unused.
  }
}

enum StreamEncoding {
  identity @0;
  gzip @1;
  brotli @2;
}

# CallParams with what only some calls carry. A struct is as large as it is declared, so the others do not use these.
@0xe5b1c7d04f6a9382;

using Rpc = import "js-rpc.capnp";

struct ExtendedCallParams {
  # For sending. It starts as CallParams does.
  union {
    methodName @0 :Text;
    methodPath @2 :List(Text);
  }
  operation :union {
    callWithArgs @1 :Rpc.JsValue;
    getProperty @3 :Void;
  }
  resultsStreamHandler :union {
    streamSink @4 :Capability;
    externalPusher @5 :Capability;
  }
  callerSpanContext @6 :SpanContext;
  # workerd keeps taking the next pointer, and ignores those that it does not know.
  spare4 @7 :AnyPointer; # Unused.
  spare5 @8 :AnyPointer; # Unused.
  spare6 @9 :AnyPointer; # Unused.
  spare7 @10 :AnyPointer; # Unused.
  spare8 @11 :AnyPointer; # Unused.
  spare9 @12 :AnyPointer; # Unused.
  spare10 @13 :AnyPointer; # Unused.
  spare11 @14 :AnyPointer; # Unused.
  spare12 @15 :AnyPointer; # Unused.
  spare13 @16 :AnyPointer; # Unused.
  spare14 @17 :AnyPointer; # Unused.
  extension @18 :Extension;
}

struct CallExtras {
  # For receiving: the same pointers, without reading again what CallParams has.
  path @0 :AnyPointer; # Unused.
  args @1 :AnyPointer; # Unused.
  handler @2 :AnyPointer; # Unused.
  callerSpanContext @3 :SpanContext;
  spare4 @4 :AnyPointer; # Unused.
  spare5 @5 :AnyPointer; # Unused.
  spare6 @6 :AnyPointer; # Unused.
  spare7 @7 :AnyPointer; # Unused.
  spare8 @8 :AnyPointer; # Unused.
  spare9 @9 :AnyPointer; # Unused.
  spare10 @10 :AnyPointer; # Unused.
  spare11 @11 :AnyPointer; # Unused.
  spare12 @12 :AnyPointer; # Unused.
  spare13 @13 :AnyPointer; # Unused.
  spare14 @14 :AnyPointer; # Unused.
  extension @15 :Extension;
}

struct Extension {
  # What only this library sends and reads.
  metadata @0 :List(Text);
  # A name, its value, the next name, and so on.
}

struct SpanContext {
  traceId @0 :TraceId;
  union {
    noSpan @1 :Void;
    spanId @2 :UInt64;
  }
  traceFlags @3 :TraceFlags;

  struct TraceId {
    high @0 :UInt64;
    low @1 :UInt64;
  }

  struct TraceFlags {
    union {
      unset @0 :Void;
      flags @1 :UInt8;
    }
  }
}

# Cap'n Proto RPC, level 1, with the fields that workerd has added. Ids and ordinals are those of the
# reference schema. Members of higher levels keep their place as AnyPointer, and are answered with `unimplemented`.
@0xb312981b2552a250;

struct Message {
  union {
    unimplemented @0 :AnyPointer;
    # The Message that the sender did not understand.
    abort @1 :Exception;
    call @2 :Call;
    return @3 :Return;
    finish @4 :Finish;
    resolve @5 :Resolve;
    release @6 :Release;
    obsoleteSave @7 :AnyPointer; # Unused.
    bootstrap @8 :Bootstrap;
    obsoleteDelete @9 :AnyPointer; # Unused.
    provide @10 :AnyPointer;
    accept @11 :AnyPointer;
    join @12 :AnyPointer;
    disembargo @13 :Disembargo;
  }
}

struct Bootstrap {
  # Asks for the one capability that the peer offers to everyone.
  questionId @0 :UInt32;
  deprecatedObjectId @1 :AnyPointer; # Unused.
}

struct Call {
  questionId @0 :UInt32;
  target @1 :MessageTarget;
  interfaceId @2 :UInt64;
  methodId @3 :UInt16;
  params @4 :Payload;
  sendResultsTo :union {
    caller @5 :Void;
    yourself @6 :Void;
    # A tail call: a later Return will name this question in `takeFromOtherQuestion`.
    thirdParty @7 :AnyPointer; # Unused.
  }
  allowThirdPartyTailCall @8 :Bool; # Unused.
  noPromisePipelining @9 :Bool;
  # Nothing will be pipelined on this call.
  onlyPromisePipeline @10 :Bool;
  # No Return is wanted. The question id has its top bit set.
}

struct Return {
  answerId @0 :UInt32;
  releaseParamCaps @1 :Bool = true;
  union {
    results @2 :Payload;
    exception @3 :Exception;
    canceled @4 :Void;
    resultsSentElsewhere @5 :Void;
    takeFromOtherQuestion @6 :UInt32;
    acceptFromThirdParty @7 :AnyPointer; # Unused.
  }
  noFinishNeeded @8 :Bool;
  # The results hold no capability, and the answer is already forgotten.
}

struct Finish {
  # The caller is done with a question. Before the Return, this cancels the call.
  questionId @0 :UInt32;
  releaseResultCaps @1 :Bool = true;
  requireEarlyCancellationWorkaround @2 :Bool = true;
  # Set by old peers, which expect a call to be delivered before it is canceled.
}

struct Resolve {
  # Says what an export that was sent as `senderPromise` has become.
  promiseId @0 :UInt32;
  union {
    cap @1 :CapDescriptor;
    exception @2 :Exception;
  }
}

struct Release {
  id @0 :UInt32;
  referenceCount @1 :UInt32;
}

struct Disembargo {
  # Travels behind the calls made on a promise that resolved back to their caller. Its echo says that they are all in.
  target @0 :MessageTarget;
  context :union {
    senderLoopback @1 :UInt32;
    receiverLoopback @2 :UInt32;
    accept @3 :Void;
    provide @4 :UInt32;
  }
}

struct MessageTarget {
  union {
    importedCap @0 :UInt32;
    promisedAnswer @1 :PromisedAnswer;
  }
}

struct Payload {
  content @0 :AnyPointer;
  capTable @1 :List(CapDescriptor);
  # The capability pointers in `content` are indexes into this list.
}

struct CapDescriptor {
  union {
    none @0 :Void;
    senderHosted @1 :UInt32;
    senderPromise @2 :UInt32;
    receiverHosted @3 :UInt32;
    receiverAnswer @4 :PromisedAnswer;
    thirdPartyHosted @5 :ThirdPartyCapDescriptor;
  }
  attachedFd @6 :UInt8 = 0xff; # Unused.
}

struct PromisedAnswer {
  # A capability in the results of a call that may not have returned.
  questionId @0 :UInt32;
  transform @1 :List(Op);

  struct Op {
    union {
      noop @0 :Void;
      getPointerField @1 :UInt16;
    }
  }
}

struct ThirdPartyCapDescriptor {
  id @0 :AnyPointer;
  vineId @1 :UInt32;
  # An export through which a level 1 peer reaches the object.
}

struct Exception {
  reason @0 :Text;
  obsoleteIsCallersFault @1 :Bool; # Unused.
  obsoleteDurability @2 :UInt16; # Unused.
  type @3 :Type;
  trace @4 :Text;
  details @5 :List(Detail);

  enum Type {
    failed @0;
    overloaded @1;
    disconnected @2;
    unimplemented @3;
  }

  struct Detail {
    detailId @0 :UInt64;
    data @1 :Data;
  }
}

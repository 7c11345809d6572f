# How a connection leads to a Worker.
@0xd9b7e6f04a5c2e83;

using import "js-rpc.capnp".JsRpcTarget;

interface WorkerdBootstrap @0x878048cda334ade3 {
  # The bootstrap of a socket with `capnpConnectHost`.

  startEvent @0 (cfBlobJson :Text, fromPersistentStub :Bool) -> (dispatcher :EventDispatcher);
}

interface WorkerdDebugPort @0xea5b0b487aea7327 {
  # The bootstrap of `--debug-port`.

  getEntrypoint @0 (service :Text, entrypoint :Text, props :Frankenvalue) -> (entrypoint :WorkerdBootstrap);
  # A null `entrypoint` names the default one.
  getActor @1 (service :Text, entrypoint :Text, actorId :Text) -> (actor :WorkerdBootstrap);
}

interface EventDispatcher @0xf20697475ec1752d {
  # Delivers one event.

  getHttpService @0 () -> (http :Capability);
  # An HttpService. Naming that here would put all of http.capnp into programs that never fetch.

  event1 @1 NoEvent -> NoEvent; # Unused.
  event2 @2 NoEvent -> NoEvent; # Unused.
  event3 @3 NoEvent -> NoEvent; # Unused.
  event4 @4 NoEvent -> NoEvent; # Unused.
  event5 @5 NoEvent -> NoEvent; # Unused.
  event6 @6 NoEvent -> NoEvent; # Unused.
  event7 @7 NoEvent -> NoEvent; # Unused.
  event8 @8 NoEvent -> NoEvent; # Unused.

  jsRpcSession @9 () -> (topLevel :JsRpcTarget, session :JsRpcSession);
  # `topLevel` takes one call. The session is over once this call has returned and `session` has resolved.
  # Canceling the one or dropping the other cancels it.
}

struct NoEvent {}
# Stands in the events that this library neither sends nor serves.

interface JsRpcSession @0xbbfec607777f1620 {}

struct Frankenvalue {
  # A value put together from parts, such as an entrypoint's props.
  union {
    emptyObject @0 :Void;
    json @1 :Text;
    v8Serialized @2 :Data;
  }
  properties @3 :List(Frankenvalue);
  name @4 :Text;
}

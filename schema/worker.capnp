# How a connection leads to a Worker.
@0xd9b7e6f04a5c2e83;

using import "http.capnp".HttpService;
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

  getHttpService @0 () -> (http :HttpService);

  # Ordinals 1 to 8 are events that this library neither sends nor serves.
  event1 @1 (); event2 @2 (); event3 @3 (); event4 @4 (); event5 @5 (); event6 @6 (); event7 @7 (); event8 @8 ();

  jsRpcSession @9 () -> (topLevel :JsRpcTarget, session :JsRpcSession);
  # `topLevel` takes one call. The session is over once this call has returned and `session` has resolved.
  # Canceling the one or dropping the other cancels it.
}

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

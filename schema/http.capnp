# HTTP as calls on capabilities.
@0xb665280aaff2e632;

using import "byte-stream.capnp".ByteStream;

interface HttpService @0x92963bfdad2beb6a {
  obsoleteStartRequest @0 ();
  request @1 (request :HttpRequest, context :ClientRequestContext) -> (requestBody :ByteStream);
  # Returns when the exchange is over. The response comes earlier, through `context`.
  connect @2 (host :Text, headers :List(HttpHeader), down :ByteStream, context :ConnectClientRequestContext,
              settings :ConnectSettings) -> (up :ByteStream);
  # Returns when the tunnel is over, so `up` is used by pipelining.
}

interface ClientRequestContext @0xea3256705c0b63ba {
  startResponse @0 (response :HttpResponse) -> (body :ByteStream);
  startWebSocket @1 (headers :List(HttpHeader), upSocket :WebSocket) -> (downSocket :WebSocket);
}

interface ConnectClientRequestContext @0xda572939a4c3d728 {
  startConnect @0 (response :HttpResponse);
  startError @1 (response :HttpResponse) -> (body :ByteStream);
}

struct ConnectSettings {
  useTls @0 :Bool;
}

interface WebSocket @0xb09c33a9f4caa823 {
  # One direction of a WebSocket. Dropping it without `close` is an abort.

  sendText @0 (text :Text) -> stream;
  sendData @1 (data :Data) -> stream;
  close @2 (code :UInt16, reason :Text);
  # 1005 stands for no code.
}

struct HttpRequest {
  method @0 :HttpMethod;
  url @1 :Text;
  headers @2 :List(HttpHeader);
  bodySize :union {
    unknown @3 :Void;
    fixed @4 :UInt64;
    # Zero means that there is no body stream.
  }
  otherMethod @5 :Text;
  # The name of the method, if that is `other`.
}

struct HttpResponse {
  statusCode @0 :UInt16;
  statusText @1 :Text;
  headers @2 :List(HttpHeader);
  bodySize :union {
    unknown @3 :Void;
    fixed @4 :UInt64;
  }
}

enum HttpMethod {
  get @0; head @1; post @2; put @3; delete @4; patch @5; purge @6; options @7; trace @8; copy @9; lock @10;
  mkcol @11; move @12; propfind @13; proppatch @14; search @15; unlock @16; acl @17; report @18; mkactivity @19;
  checkout @20; merge @21; msearch @22; notify @23; subscribe @24; unsubscribe @25; query @26; ban @27;
  other @28;
}

struct HttpHeader {
  union {
    common :group {
      name @0 :UInt16;
      # An index into the table of common header names that the Headers value also uses.
      union {
        commonValue @1 :UInt16;
        # 1 is "gzip, deflate".
        value @2 :Text;
      }
    }
    uncommon @3 :NameValue;
  }

  struct NameValue {
    name @0 :Text;
    value @1 :Text;
  }
}

# How a relay reads a result that is an argument of another call. Only this library speaks it.
@0xc3a81f5e72d94b60;

using Rpc = import "js-rpc.capnp";

interface KeptResult {
  # Served by the callPipeline of a call, if both ends have promiseArguments.
  read @0 () -> Rpc.CallResults;
}

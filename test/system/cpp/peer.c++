// The other end of test/system/cpp.test.ts, on libcapnp. It speaks over file descriptor 3.
// With no argument it serves a Probe. With one, it plays that scenario as a client and prints what it saw.
#include <capnp/rpc-twoparty.h>
#include <kj/async-io.h>
#include <kj/debug.h>
#include <kj/vector.h>
#include <stdio.h>
#include <unistd.h>

#include "probe.capnp.h"

static kj::Timer* timer;

class ProbeServer final : public Probe::Server {
  kj::Vector<uint32_t> tags;
  uint32_t count = 0;
  uint32_t digest = 0;

  kj::Promise<void> note(NoteContext context) override {
    tags.add(context.getParams().getTag());
    context.getResults().setTags(tags.asPtr());
    return kj::READY_NOW;
  }

  // Late, so that pipelined calls have to queue.
  kj::Promise<void> echo(EchoContext context) override {
    return timer->afterDelay(5 * kj::MILLISECONDS).then([context]() mutable { context.setResults(context.getParams()); });
  }

  kj::Promise<void> hang(HangContext context) override {
#if CAPNP_VERSION < 1000000
    context.allowCancellation();
#endif
    auto started = context.getParams().getCap().noteRequest().send().ignoreResult();
    return started.then([]() -> kj::Promise<void> { return kj::NEVER_DONE; });
  }

  // A promise, so that a Resolve follows.
  kj::Promise<void> child(ChildContext context) override {
    context.getResults().setCap(timer->afterDelay(5 * kj::MILLISECONDS).then([]() -> Probe::Client {
      return kj::heap<ProbeServer>();
    }));
    return kj::READY_NOW;
  }

  kj::Promise<void> relay(RelayContext context) override {
    auto request = context.getParams().getCap().echoRequest();
    request.setCap(context.getParams().getOther());
    return context.tailCall(kj::mv(request));
  }

  kj::Promise<void> write(WriteContext context) override {
    for (auto byte : context.getParams().getBytes()) digest = digest * 31 + byte;
    count += context.getParams().getBytes().size();
    return kj::evalLater([]() {});
  }

  kj::Promise<void> written(WrittenContext context) override {
    context.getResults().setCount(count);
    context.getResults().setDigest(digest);
    return kj::READY_NOW;
  }
};

static auto note(Probe::Client probe, uint32_t tag) {
  auto request = probe.noteRequest();
  request.setTag(tag);
  return request.send();
}

/** Notes 1 and 2 on the promised capability, and 3 and 4 as soon as the call has returned. */
static kj::String noteAround(capnp::RemotePromise<Held> pending, kj::WaitScope& scope) {
  auto promised = pending.getCap();
  auto first = note(promised, 1);
  auto second = note(promised, 2);
  auto results = pending.wait(scope);
  auto third = note(promised, 3);
  third.wait(scope);
  auto last = note(results.getCap(), 4).wait(scope);
  return kj::strArray(last.getTags(), ",");
}

static kj::String play(kj::StringPtr scenario, Probe::Client root, kj::WaitScope& scope) {
  Probe::Client local = kj::heap<ProbeServer>();
  if (scenario == "pipelining") return noteAround(root.childRequest().send().getCap().childRequest().send(), scope);
  if (scenario == "embargo") {
    auto request = root.echoRequest();
    request.setCap(local);
    return noteAround(request.send(), scope);
  }
  if (scenario == "tail-call") {
    auto request = root.relayRequest();
    request.setCap(local);
    request.setOther(kj::heap<ProbeServer>());
    return noteAround(request.send(), scope);
  }
  if (scenario == "cancellation") {
    {
      auto request = root.hangRequest();
      request.setCap(local);
      auto dropped = request.send();
      note(root, 1).wait(scope);
    }
    auto last = note(root, 2).wait(scope);
    return kj::strArray(last.getTags(), ",");
  }
  if (scenario == "dropped-stream" || scenario == "dropped-promised-stream") {
    auto written = [&]() {
      auto child = root.childRequest().send();
      auto sink = scenario == "dropped-stream" ? child.wait(scope).getCap() : child.getCap();
      for (int index = 0; index < 5; index++) {
        auto request = sink.writeRequest();
        request.initBytes(1)[0] = index;
        request.send().wait(scope);
      }
      return sink.writtenRequest().send();
    }();
    return kj::str(written.wait(scope).getCount());
  }
  if (scenario == "blocking") {
    note(root, 1).wait(scope);
    // The event loop stands still until the test closes this.
    char byte;
    KJ_SYSCALL(read(STDIN_FILENO, &byte, 1));
    auto last = note(root, 2).wait(scope);
    return kj::strArray(last.getTags(), ",");
  }
  KJ_REQUIRE(scenario == "streaming", "unknown scenario", scenario);
  for (int index = 0; index < 200; index++) {
    auto request = root.writeRequest();
    for (auto& byte : request.initBytes(20000)) byte = index;
    request.send().wait(scope);
  }
  auto written = root.writtenRequest().send().wait(scope);
  return kj::str(written.getCount(), ",", written.getDigest());
}

int main(int argc, char** argv) {
  auto io = kj::setupAsyncIo();
  timer = &io.provider->getTimer();
  auto stream = io.lowLevelProvider->wrapSocketFd(3);
  auto side = argc > 1 ? capnp::rpc::twoparty::Side::CLIENT : capnp::rpc::twoparty::Side::SERVER;
  capnp::TwoPartyClient connection(*stream, kj::heap<ProbeServer>(), side);
  connection.setTraceEncoder([](const kj::Exception&) { return kj::str("the trace of C++"); });
  if (argc > 1) {
    printf("%s\n", play(argv[1], connection.bootstrap().castAs<Probe>(), io.waitScope).cStr());
    fflush(stdout);
  }
  // The test looks at the tables before it closes the connection.
  connection.onDisconnect().wait(io.waitScope);
}

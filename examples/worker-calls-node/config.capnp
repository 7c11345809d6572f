using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "2025-12-01",
      bindings = [(name = "FILES", service = "node")])),
    # capnpConnectHost is what makes this binding carry RPC, and not only fetch().
    (name = "node", external = (address = "127.0.0.1:9000", http = (capnpConnectHost = "jsrpc"))),
  ],
  sockets = [(name = "http", address = "127.0.0.1:8080", http = (), service = "main")],
);

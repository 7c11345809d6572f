import { fixture } from "./support.js";

export const HOSTILE = "*/ throw 1; /* `tick` $" + "{x} \u2028 throw 2; \\ @internal";

export const files = {
  "sink.capnp": fixture("kitchen-sink.capnp"),
  "values.capnp": fixture("values.capnp"),
  "services.capnp": fixture("services.capnp"),
  "names.capnp": fixture("names.capnp"),
  "json.capnp": fixture("json.capnp"),
  "nothing.capnp": "@0xf00dfeedf00dfee0;",
  "text.capnp": `# ${HOSTILE}
    @0xf00dfeedf00dfee1;
    # ${HOSTILE}
    struct Note { # ${HOSTILE}
      body @0 :Text = ${JSON.stringify(HOSTILE)}; # ${HOSTILE}
    }
    enum Mood { calm @0; # ${HOSTILE}
    }
    const motto :Text = ${JSON.stringify(HOSTILE)};`,
  "left side/a.capnp": `@0xf00dfeedf00dfee2;
    using B = import "../right/b.capnp";
    $import "/capnp/c++.capnp".namespace("a");
    struct Item { other @0 :B.Item = (size = large); service @1 :B.Service; map @2 :import "../names.capnp".Object; }
    interface Service extends(B.Base) { swap @0 B.Item -> Item; }
    const item :B.Item = (size = large);`,
  "right/b.capnp": `@0xf00dfeedf00dfee3;
    using A = import "../left side/a.capnp";
    struct Item { other @0 :A.Item; size @1 :Size; service @2 :A.Service; enum Size { small @0; large @1; } }
    interface Base { ping @0 (n :UInt8) -> (n :UInt8); }
    interface Service extends(A.Service) { back @0 A.Item -> Item; }`,
};

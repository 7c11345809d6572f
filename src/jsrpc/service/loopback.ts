import { type Capability, NULL_CAPABILITY } from "../../capnp/capability/capability.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { WorkerdBootstrap } from "../../generated/worker.js";
import { checkOptionNames } from "../../options/options.js";
import { dispose } from "../../platform/dispose.js";
import { Scope } from "../context.js";
import type { Settings } from "../feature.js";
import { snapshot } from "../jsvalue/snapshot.js";
import { Link } from "../session/link.js";
import { factoryProxy, serviceProxy } from "../stubs/proxies.js";
import { Binding } from "./binding.js";

/** Calls go straight to a capability of this process, so there is no connection to make or to close. */
export class NoLink extends Link {
  constructor(
    settings: Settings,
    override readonly scope = new Scope(),
  ) {
    super(undefined as never, settings);
  }

  override root(): Capability {
    return NULL_CAPABILITY;
  }

  override describe(): string {
    return "loopback";
  }
}

/** One member of `ctx.exports`. The caller of `serve` owns the result. */
export function loopback(settings: Settings, serve: (props: unknown) => WorkerdBootstrap): object {
  const link = new NoLink(settings);
  const bindingWith = (props: unknown): Binding => {
    const bootstrap = (): WorkerdBootstrap => {
      const served = serve(snapshot(props));
      defer((lender) => lender[dispose](), served);
      return served;
    };
    return new Binding({ link, bootstrap }, () => {});
  };
  return factoryProxy(bindingWith({}), (options: { props?: unknown } = {}) => {
    checkOptionNames(options, ["props"]);
    return serviceProxy(bindingWith(snapshot(options.props ?? {})));
  });
}

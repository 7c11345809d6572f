// Compiled, never run: `same` is a type error unless the value has exactly that type.
import {
  bind,
  currentCall,
  type ExecutionContext,
  type Interceptor,
  OutputGate,
  type RpcStub,
  RpcTarget,
  type Service,
  WorkerEntrypoint,
  withCallOptions,
} from "../../src/index.js";

type Exactly<A, B> = 0 extends 1 & B ? never : [A, B] extends [B, A] ? unknown : never;
declare function same<Expected>(): <Actual>(value: Actual & Exactly<Expected, Actual>) => void;

class Row extends RpcTarget {
  id() {
    return 1;
  }
}
class Cart extends WorkerEntrypoint {
  items() {
    return ["tea"];
  }
}
class Api extends WorkerEntrypoint<{ CART: Service<Cart> }, unknown, { Cart: typeof Cart }> {
  async *rows() {
    yield { name: "a", row: new Row() };
  }
  *numbers() {
    yield 1;
  }
  async sum(numbers: AsyncIterable<number>) {
    for await (const number of numbers) return number;
    return 0;
  }
  cart() {
    return this.env.CART;
  }
  async own() {
    this.ctx.abort(new Error("over"));
    same<string | null>()(currentCall().metadata.get("user"));
    same<string>()((await this.ctx.exports.Cart({ props: {} }).items())[0]);
    // @ts-expect-error: there is no such export.
    this.ctx.exports.Missing;
  }
  use(_cart: RpcStub<Cart>) {}
}

export async function checks(api: Service<Api>, untyped: Service) {
  for await (const { name, row } of api.rows()) {
    same<string>()(name);
    same<number>()(await row.id());
  }
  using numbers = await api.numbers();
  for await (const number of numbers) same<number>()(number);
  for await (const item of untyped.anything()) same<unknown>()(item);
  await api.sum(numbers);
  await api.sum(
    (function* () {
      yield 1;
    })(),
  );
  // @ts-expect-error: these are not numbers.
  await api.sum(api.rows());
  same<string>()((await (await api.cart()).items())[0]);
  same<string>()((await api.cart().items())[0]);
  await api.use(bind(Cart));
  same<Service<Api>>()(withCallOptions(api, { timeoutMs: 1, metadata: { user: "ada" } }));
  // @ts-expect-error: the option is timeoutMs.
  withCallOptions(api, { timeout: 1 });
  const logged: Interceptor = async (call, next) => [
    call.path.length,
    call.args?.length,
    call.signal.aborted,
    await next(),
  ];
  bind(Api, { interceptors: { incoming: [logged, ...new OutputGate().interceptors.incoming] } });
  same<number>()(await new OutputGate().hold(Promise.resolve(1), "a write"));
  const byHand: ExecutionContext = { props: {}, waitUntil() {}, passThroughOnException() {} };
  return new Cart(byHand, {});
}

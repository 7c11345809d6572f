// Compiled, never run: `same` is a type error unless the value has exactly that type.
import { connectBatch, mapRemote, type RpcStub, RpcTarget } from "../../src/index.js";

type Exactly<A, B> = 0 extends 1 & B ? never : [A, B] extends [B, A] ? unknown : never;
declare function same<Expected>(): <Actual>(value: Actual & Exactly<Expected, Actual>) => void;

declare class Notebook extends RpcTarget {
  note(text: string): number;
}

interface Api {
  user(id: number): { name: string; friends: number[] };
  greet(options: { names: string[] }): string;
  maybe(): { id: number }[] | null;
  notebooks(): Notebook[];
  notebook(): Notebook;
  use(notebook: RpcStub<Notebook>): boolean;
}

const api = connectBatch<Api>("https://shop.test/");
same<string>()(await api.greet({ names: [api.user(1).name] }));
same<boolean>()(await api.use(api.notebook()));
same<string>()((await mapRemote(api.user(1).friends, (id) => ({ id, name: api.user(id).name })))[0].name);
same<string>()(await api.greet({ names: mapRemote(api.user(1).friends, (id) => api.user(id).name) }));
same<number | undefined>()((await mapRemote(api.maybe(), (row) => row.id))?.[0]);
same<number>()((await mapRemote(api.notebooks(), (notebook) => notebook.note("x")))[0]);
// @ts-expect-error: the promise is of another type.
api.user(api.user(1).name);
// @ts-expect-error: an ordinary promise cannot be sent.
api.user(Promise.resolve(1));

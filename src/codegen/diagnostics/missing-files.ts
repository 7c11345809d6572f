/** Generated code would import that of schemas which are not part of the run. */
export class MissingFiles extends Error {
  /** @param files By id, each as the command line takes it. */
  constructor(readonly files: ReadonlyMap<bigint, string>) {
    const names = [...files.values()].sort().map((name) => (/[^\w./+-]/.test(name) ? JSON.stringify(name) : name));
    super(`The output needs the code of other schemas. Generate ${names.join(" ")} in the same run.`);
  }
}

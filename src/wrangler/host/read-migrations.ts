import * as fs from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import type { Migrations } from "../messages.js";
import type { Config, Wrangler } from "./tools.js";

/** Every Node that runs wrangler has it. */
const { globSync } = fs as unknown as { globSync(pattern: string, options: { cwd: string }): string[] };

/** The files that `wrangler d1 migrations apply` would take, under the same names and in the same order. */
export function readMigrations(wrangler: Wrangler, config: Config, name: string): Migrations {
  const database = config.d1_databases.find((each) => each.binding === name || each.database_name === name);
  if (!database) {
    const known = config.d1_databases.map(({ binding }) => binding).join(", ") || "none";
    throw new Error(`${config.configPath} has no D1 binding named "${name}". It has: ${known}.`);
  }
  const project = dirname(config.configPath);
  const folder = resolve(project, database.migrations_dir ?? "migrations");
  if (!fs.existsSync(folder)) {
    throw new Error(`No migrations present at ${folder}. Create that folder, or set migrations_dir.`);
  }
  const { migrations_pattern: pattern } = database;
  const files = globSync(pattern ? relative(folder, resolve(project, pattern)) : "*.sql", { cwd: folder })
    .map((path) => path.split(sep))
    .sort(inOrder)
    .map((path) => ({
      name: path.join("/"),
      statements: wrangler.unstable_splitSqlQuery(
        fs.readFileSync(join(folder, ...path), "utf8").replace(/^\uFEFF/, ""),
      ),
    }));
  return { binding: database.binding, table: database.migrations_table || "d1_migrations", files };
}

/** Each part of a path counts by its leading number, and then by its text. Parts with no number come last. */
function inOrder(first: string[], second: string[]): number {
  const at = first.findIndex((part, index) => part !== second[index]);
  if (at < 0) return 0;
  const [a, b] = [first[at], second[at]].map((part) => Number(/^\d+/.exec(part)?.[0] ?? Infinity));
  return a - b || (first[at] < second[at] ? -1 : 1);
}

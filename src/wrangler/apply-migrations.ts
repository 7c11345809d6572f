import type { Migrations } from "./messages.js";

interface Statement {
  bind(...values: unknown[]): Statement;
}

/** What we use of a D1 binding. */
export interface Database {
  prepare(sql: string): Statement;
  batch(statements: Statement[]): Promise<{ results: { name: string }[] }[]>;
}

/** Keeps the same table as `wrangler d1 migrations apply`, so each sees what the other has done. */
export async function applyMigrations(database: Database, { table, files }: Migrations): Promise<string[]> {
  const quoted = `"${table.replaceAll('"', '""')}"`;
  const columns =
    "id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL";
  const [, { results }] = await database.batch([
    database.prepare(`CREATE TABLE IF NOT EXISTS ${quoted}(${columns})`),
    database.prepare(`SELECT name FROM ${quoted}`),
  ]);
  const pending = files.filter(({ name }) => !results.some((row) => row.name === name));
  for (const { name, statements } of pending) {
    const record = database.prepare(`INSERT INTO ${quoted} (name) VALUES (?)`).bind(name);
    try {
      await database.batch([...statements.map((sql) => database.prepare(sql)), record]);
    } catch (cause) {
      throw new Error(`The migration ${name} failed: ${(cause as Error).message}`, { cause });
    }
  }
  return pending.map(({ name }) => name);
}

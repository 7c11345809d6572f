export async function GET({ platform }) {
  const { DB, COUNTER } = platform.env;
  const visit = await COUNTER.getByName("home").next();
  await DB.exec("CREATE TABLE IF NOT EXISTS visits (number INTEGER)");
  await DB.prepare("INSERT INTO visits VALUES (?)").bind(visit).run();
  return Response.json({ visit, sum: await DB.prepare("SELECT sum(number) AS sum FROM visits").first("sum") });
}

// Runs a JSON list of SQL texts from standard input in a new PGlite, and prints each one's error fields, or null.
const fs = require("fs");
const { PGlite } = require("@electric-sql/pglite");

async function main() {
  const database = new PGlite();
  const outcomes = [];
  for (const sql of JSON.parse(fs.readFileSync(0, "utf8"))) {
    try {
      await database.exec(sql);
      outcomes.push(null);
    } catch (error) {
      outcomes.push([error.code, error.message, error.constraint ?? null]);
      await database.exec("ROLLBACK");
    }
  }
  await database.close();
  console.log(JSON.stringify(outcomes));
}

main();

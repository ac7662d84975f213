// Runs its arguments as statements through node-postgres, and prints the first error as JSON.
const { Client } = require("pg");

async function firstError(client, statements) {
  for (const statement of statements) {
    try {
      await client.query(statement);
    } catch ({ code, constraint, schema, table, detail }) {
      return { statement, code, constraint, schema, table, detail };
    }
  }
  return null;
}

async function main() {
  const client = new Client();
  await client.connect();
  console.log(JSON.stringify(await firstError(client, process.argv.slice(2))));
  await client.end();
}

main();

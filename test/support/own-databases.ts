import { MongoClient } from 'mongodb';
import { afterAll, inject } from 'vitest';
import { dropDatabases, newPrefix } from './server.ts';

/** Call it at the top of a file. Each call of its result gives the settings for a command with databases of its own. */
export function useOwnDatabases() {
  const prefixes = [];
  afterAll(async () => {
    const mongo = new MongoClient(inject('mongoUri'));
    for (const prefix of prefixes) await dropDatabases(mongo, prefix);
    await mongo.close();
  });
  return () => {
    prefixes.push(newPrefix());
    return { MONGODB_URI: inject('mongoUri'), TENANTQL_DB_PREFIX: prefixes.at(-1) };
  };
}

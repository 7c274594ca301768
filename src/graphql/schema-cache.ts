import { type GraphQLSchema, printSchema } from 'graphql';
import { LRUCache } from 'lru-cache';
import type { Limits } from '../base/limits.ts';
import type { Model } from '../model/model.ts';
import { buildSchema } from './schema/build-schema.ts';

// A large schema takes the place of several, so that the `SCHEMAS` limit bounds memory and not just a count.
const SIZE_OF_ONE_PLACE = 60;

/** The compiled schemas of one replica, by their model's hash. Equal models share one. */
export class SchemaCache {
  readonly #schemas: LRUCache<string, GraphQLSchema>;
  readonly #places: number;

  constructor({ SCHEMAS }: Limits) {
    this.#places = Math.min(SCHEMAS, Number.MAX_SAFE_INTEGER);
    this.#schemas = new LRUCache({ maxSize: this.#places });
  }

  get size(): number {
    return this.#schemas.size;
  }

  get(model: Model): GraphQLSchema {
    let schema = this.#schemas.get(model.hash);
    if (!schema) {
      schema = buildSchema(model);
      this.#schemas.set(model.hash, schema, {
        size: Math.min(Math.ceil(model.size / SIZE_OF_ONE_PLACE) || 1, this.#places),
      });
    }
    return schema;
  }

  sdl(model: Model): string {
    return `${printSchema(this.get(model))}\n`;
  }
}

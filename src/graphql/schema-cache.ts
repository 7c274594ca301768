import { type GraphQLSchema, printSchema } from 'graphql';
import { FairCache } from '../base/fair-cache.ts';
import type { Limits } from '../base/limits.ts';
import type { Reservation } from '../base/memory.ts';
import { finish, finishInSlices } from '../base/steps.ts';
import type { Access } from '../records/access.ts';
import type { CustomFields } from './custom/custom-fields.ts';
import { buildSchema } from './schema/build-schema.ts';
import { type Slice, wholeOf } from './slices/slice.ts';

// A schema takes a place, or part of one, by its size, so that the `SCHEMAS` limit bounds memory and not just a count.
const SIZE_OF_ONE_PLACE = 60;
const SIZE_OF_ANY_SCHEMA = 4;
/** Up to this size it takes a few milliseconds, and is compiled without a break. */
const SMALL = 30;
/** For each unit of size, while it is being compiled. A quarter of that stays. */
const BYTES_TO_COMPILE = 12 * 1024;

/** Who a schema is compiled for. */
export interface Asker {
  readonly tenant: { readonly id: string };
  /** Is charged for a large one, which so waits for its tenant's turn. */
  readonly memory?: Reservation;
}

/** The compiled schemas of one replica. Equal slices share one, whatever their tenants. */
export class SchemaCache {
  readonly custom: CustomFields | undefined;
  readonly #schemas: FairCache<GraphQLSchema>;
  readonly #underWay = new Map<string, Promise<GraphQLSchema>>();
  /** How many have been compiled. */
  compiled = 0;

  constructor({ SCHEMAS }: Limits, custom?: CustomFields) {
    this.custom = custom;
    this.#schemas = new FairCache(SCHEMAS * SIZE_OF_ONE_PLACE);
  }

  get size(): number {
    return this.#schemas.size;
  }

  /** All that a caller has, of its model and of the vendor's code. */
  wholeFor({ model, scope }: Pick<Access, 'model' | 'scope'>): Slice {
    return wholeOf(model, this.custom?.offeredTo(scope.tenant.model, scope.role));
  }

  get(slice: Slice, asker: Asker): GraphQLSchema | Promise<GraphQLSchema> {
    const known = this.#known(slice, asker);
    if (known) return known;
    return slice.size <= SMALL ? this.#keep(slice, asker, finish(buildSchema(slice))) : this.#compile(slice, asker);
  }

  #known({ key }: Slice, { tenant }: Asker): GraphQLSchema | Promise<GraphQLSchema> | undefined {
    return this.#schemas.get(tenant.id, key) ?? this.#underWay.get(key);
  }

  /** The memory is taken first, so that a compile which others have joined neither waits nor fails for one caller's sake. */
  async #compile(slice: Slice, asker: Asker): Promise<GraphQLSchema> {
    const bytes = slice.size * BYTES_TO_COMPILE;
    await asker.memory?.take(bytes);
    let schema = this.#known(slice, asker);
    if (!schema) {
      const build = async (): Promise<GraphQLSchema> =>
        this.#keep(slice, asker, await finishInSlices(buildSchema(slice)));
      schema = build().finally(() => this.#underWay.delete(slice.key));
      this.#underWay.set(slice.key, schema);
    }
    return Promise.resolve(schema).finally(() => asker.memory?.give(bytes * 0.75));
  }

  #keep({ key, size }: Slice, { tenant }: Asker, schema: GraphQLSchema): GraphQLSchema {
    this.compiled++;
    this.#schemas.set(tenant.id, key, schema, Math.min(Math.ceil(size) + SIZE_OF_ANY_SCHEMA, this.#schemas.share));
    return schema;
  }
}

export function sdlOf(schema: GraphQLSchema): string {
  return `${printSchema(schema)}\n`;
}

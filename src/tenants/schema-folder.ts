import { readdir, readFile } from 'node:fs/promises';
import { join, parse } from 'node:path';
import { messageOf, SetupError } from '../base/errors.ts';
import { decodeText } from '../base/text.ts';
import { ModelError } from '../model/faults.ts';
import { type Bases, readLayers } from '../model/read-layers.ts';
import { parseSource, type Source } from '../model/source.ts';
import { isTenantId } from './tenants.ts';

const EXTENSIONS = ['.yaml', '.yml', '.json'];

/** The model files of a folder, by name. One that could not be read is its error, so that it stops no other. */
export interface SchemaFolder {
  readonly tenants: ReadonlyMap<string, Source | ModelError>;
  readonly bases: Bases;
}

export async function readSchemaFolder(dir: string): Promise<SchemaFolder> {
  const tenants = await readModels(dir).catch((error: NodeJS.ErrnoException) => {
    const fix =
      error.code === 'ENOENT' ? 'Run "tenantql init" to start one, or name another with --schema.' : messageOf(error);
    throw new SetupError(`Cannot read the schema folder "${dir}". ${fix}`);
  });
  for (const [id, { label }] of tenants) {
    if (isTenantId(id)) continue;
    const message = "the file's name is the tenant's id: up to 40 small letters, digits and hyphens. Rename it.";
    tenants.set(id, new ModelError([{ label, path: [], message }]));
  }
  const bases = await readModels(join(dir, 'base')).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return new Map();
    throw new SetupError(`Cannot read the folder "${join(dir, 'base')}": ${messageOf(error)}`);
  });
  return { tenants, bases };
}

/** The bases of a tenant that extends `name`. None if one of them is missing or cannot be read. */
export function chainOf(name: string, bases: Bases): Map<string, Source> {
  const chain = new Map<string, Source>();
  try {
    readLayers({ label: name, value: { extends: name } }, bases, chain, []);
    return chain;
  } catch (error) {
    if (error instanceof ModelError) return new Map();
    throw error;
  }
}

export async function readModelText(path: string): Promise<string> {
  try {
    return decodeText(await readFile(path));
  } catch (error) {
    throw new ModelError([{ label: path, path: [], message: `the file cannot be read: ${messageOf(error)}` }]);
  }
}

async function readModels(dir: string): Promise<Map<string, Source | ModelError>> {
  const models = new Map<string, Source | ModelError>();
  for (const file of (await readdir(dir)).sort()) {
    const { name, ext } = parse(file);
    // Editors leave hidden files and lock files beside the one that is open.
    if (!EXTENSIONS.includes(ext.toLowerCase()) || /^[.~#]/.test(name) || name.endsWith('.schema')) continue;
    const label = join(dir, file);
    const other = models.get(name);
    const twice =
      other && new ModelError([{ label, path: [], message: `${other.label} has the same name. Keep one.` }]);
    models.set(
      name,
      twice ??
        (await readModelText(label)
          .then((text) => parseSource(text, label))
          .catch(keepModelError)),
    );
  }
  return models;
}

function keepModelError(error: unknown): ModelError {
  if (error instanceof ModelError) return error;
  throw error;
}

import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, SetupError } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import { type OptionFault, OptionsError } from '../base/option-fault.ts';
import { checkOptions, type TenantQLOptions } from '../server/options.ts';

const NAMES = ['tenantql.config.ts', 'tenantql.config.js', 'tenantql.config.mjs'];
const OWN_CODE = fileURLToPath(new URL('..', import.meta.url));
const PLACE = /(?:file:\/\/)?((?:[A-Za-z]:)?[\\/][^:()\n]*?\.[cm]?[jt]sx?):(\d+)/g;

let hasRunCode = false;

/** A config may have opened a connection of its own, which would keep the process from ending. */
export function hasLoadedConfig(): boolean {
  return hasRunCode;
}

/** For a command whose output is a file. What a config logs goes to standard error. */
export function keepOutputClear(): void {
  globalThis.console = new console.Console(process.stderr);
}

/** The project's config: the file that `--config` names, or the one in the working folder, or none. */
export class ConfigFile {
  readonly #named: string | undefined;
  readonly #files: Set<string>;

  constructor(named: string | undefined) {
    this.#named = named;
    this.#files = new Set((named === undefined ? NAMES : [named]).map((name) => resolve(name)));
  }

  /** Those that it is, might come to be, or has imported. */
  get files(): string[] {
    return [...this.#files];
  }

  /** Runs the file afresh. A `schema` in it is made relative to the working folder. */
  async load(): Promise<TenantQLOptions> {
    const path = this.#find();
    if (!path) return {};
    const text = textOf(path);
    if (text === undefined) throw new SetupError(`Cannot read the config file "${shown(path)}".`);
    const options = await this.#run(path, text);
    if (!isObject(options)) throw new SetupError(`${shown(path)}: write "export default defineConfig({ … })".`);
    try {
      checkOptions(options);
    } catch (error) {
      if (!(error instanceof OptionsError)) throw error;
      throw new SetupError(error.faults.map((fault) => `${this.#placeOf(fault, path)} ${fault.message}`).join('\n'));
    }
    const { schema } = options as TenantQLOptions;
    return schema === undefined ? options : { ...options, schema: shown(resolve(dirname(path), schema)) };
  }

  #find(): string | undefined {
    if (this.#named !== undefined) return resolve(this.#named);
    const found = NAMES.filter((name) => existsSync(name));
    if (found.length > 1)
      throw new SetupError(`There are ${found.join(' and ')}. Keep one, or name one with --config.`);
    return found[0] && resolve(found[0]);
  }

  async #run(path: string, text: string): Promise<unknown> {
    const [{ createJiti }, tenantql] = await Promise.all([import('jiti'), import('../index.ts')]);
    const jiti = createJiti(path, { moduleCache: false, fsCache: false, virtualModules: { tenantql } });
    const cache = {};
    hasRunCode = true;
    try {
      // Node would run a JavaScript module only once, however often it was saved.
      const exports = await jiti.evalModule(text, { filename: path, async: true, forceTranspile: true, cache });
      return isObject(exports) && Object.hasOwn(exports, 'default') ? await exports.default : undefined;
    } catch (error) {
      const [, file = path, line] = placeIn(error) ?? [];
      this.#files.add(file);
      const message = messageOf(error).split('\n')[0]?.trim();
      throw new SetupError(`${shown(file)}${line ? `:${line}` : ''} ${message}`);
    } finally {
      for (const file of Object.keys(cache)) if (!file.includes('node_modules')) this.#files.add(file);
    }
  }

  /** An option is a value by the time it is checked, so its line is looked for in the text. */
  #placeOf({ clues }: OptionFault, path: string): string {
    for (const wanted of [clues, clues.slice(-1)]) {
      for (const file of [path, ...this.#files]) {
        const line = lineOf(wanted, textOf(file) ?? '');
        if (line) return `${shown(file)}:${line}`;
      }
    }
    return shown(path);
  }
}

export function textOf(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return undefined;
  }
}

function shown(path: string): string {
  return relative('', path) || '.';
}

/** The first place in the project's own code that an error's message or stack names. */
function placeIn(error: unknown): RegExpMatchArray | undefined {
  const places = [...String(error instanceof Error ? error.stack : '').matchAll(PLACE)];
  return places.find(
    ([, file = '']) => !file.includes('node_modules') && !file.startsWith(OWN_CODE) && existsSync(file),
  );
}

function lineOf(clues: readonly string[], text: string): number | undefined {
  let at = 0;
  for (const clue of clues) {
    const pattern = new RegExp(`(?<!\\w)${clue.replace(/\W/g, '\\$&')}(?!\\w)`, 'g');
    pattern.lastIndex = at;
    const found = pattern.exec(text);
    if (!found) return undefined;
    at = found.index;
  }
  return text.slice(0, at).split('\n').length;
}

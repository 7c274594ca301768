import { extname } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { Path } from '../base/errors.ts';
import { fold } from '../base/keys.ts';
import { parseJsonInSteps } from '../base/parse-json.ts';
import { Semaphore } from '../base/semaphore.ts';
import { finish, finishInSlices, type Steps } from '../base/steps.ts';
import { ModelError } from './faults.ts';
import { type Lines, readYaml, type YamlReading } from './read-yaml.ts';

/** A model or a base as it was given, before any check. */
export interface Source {
  /** What messages call it: a file's path, or "model". */
  readonly label: string;
  /** Plain JSON, so that it means the same when the catalog gives it back. A number that a double would change is text. */
  readonly value: unknown;
  lineOf?(path: Path): number | undefined;
}

// The YAML parser takes hundreds of bytes and several microseconds for each character, and cannot be interrupted.
const LONGEST_YAML = 512 * 1024;
const LONGEST_ON_THIS_THREAD = 16 * 1024;

const threads = new Semaphore(1);

/** Reads YAML or JSON text, and remembers where each value stands. */
export function parseSource(text: string, label: string): Source {
  checkLength(text, label);
  return finish(sourceOf(readYaml(text), label));
}

/** The same, without holding up other requests. */
export async function parseSourceAside(text: string, label: string): Promise<Source> {
  if (text.length <= LONGEST_ON_THIS_THREAD) return parseSource(text, label);
  checkLength(text, label);
  return finishInSlices(sourceOf(await threads.run(() => readOnAnotherThread(text)), label));
}

function checkLength(text: string, label: string): void {
  if (text.length <= LONGEST_YAML) return;
  throw new ModelError([{ label, path: [], message: `the text is longer than ${LONGEST_YAML} characters.` }]);
}

function readOnAnotherThread(text: string): Promise<YamlReading> {
  const extension = extname(import.meta.url);
  const script = new URL(`./yaml-thread${extension}`, import.meta.url);
  // Unbuilt, this file is run by a loader, which a thread does not inherit.
  const worker =
    extension === '.ts'
      ? new Worker(`require('tsx/esm/api').register(); import(${JSON.stringify(script)})`, {
          eval: true,
          execArgv: [],
          workerData: text,
        })
      : new Worker(script, { execArgv: [], workerData: text });
  return new Promise((resolve, reject) => {
    worker.once('message', resolve).once('error', (error: NodeJS.ErrnoException) => {
      // A host that has bundled this library has left the script behind.
      if (error.code?.endsWith('MODULE_NOT_FOUND')) resolve(readYaml(text));
      else reject(error);
    });
  });
}

function* sourceOf(reading: YamlReading, label: string): Steps<Source> {
  if ('faults' in reading) throw new ModelError(reading.faults.map((fault) => ({ label, path: [], ...fault })));
  const lines = (yield* parseJsonInSteps(reading.lines)) as Lines;
  return { label, value: yield* parseJsonInSteps(reading.value), lineOf: (path) => lineIn(lines, path) };
}

/** Where the deepest step of `path` that the text has is written. */
function lineIn(root: Lines, path: Path): number {
  let lines = root;
  for (const step of path) {
    const { keys, members } = lines;
    let index = keys ? keys.indexOf(step as string) : Number(step);
    if (keys && index < 0) index = keys.findIndex((key) => fold(key) === fold(String(step)));
    const member = members?.[index];
    if (!member) break;
    lines = member;
  }
  return lines.line;
}

import { createHash } from 'node:crypto';
import { on } from 'node:events';
import type { FileHandle } from 'node:fs/promises';
import { PassThrough, type Readable } from 'node:stream';
import { Busboy, type BusboyHeaders } from '@fastify/busboy';
import { ApiError, badInput, messageOf } from '../../base/errors.ts';
import type { Exchange } from '../../base/exchange.ts';
import { limitExceeded } from '../../base/limits.ts';
import type { DataFile } from '../read/sheet.ts';

const MOST_FILES = 500;

const EXTENSIONS = new Map([
  ['application/x-ndjson', '.jsonl'],
  ['application/jsonl', '.jsonl'],
]);

export interface Upload {
  readonly files: readonly DataFile[];
  /** Of all their bytes. */
  readonly digest: string;
}

/** Copies the request's files into `handle`: the parts of a form, or else the body itself, which is called `name`. */
export async function receiveFiles(exchange: Exchange, name: string | undefined, handle: FileHandle): Promise<Upload> {
  const { request, limits, mediaType, signal } = exchange;
  const tooLarge = limitExceeded(limits, 'IMPORT', 'The upload has too many bytes');
  if (Number(request.headers['content-length']) > limits.IMPORT) throw tooLarge;
  const isForm = mediaType === 'multipart/form-data';
  if (!isForm && name === undefined) {
    throw badInput([], 'type', 'Name the entity, as in /import/{entity}, or send the files as multipart/form-data.');
  }

  // Errors end this copy of the body, since ending the request itself would leave no way to answer it.
  const body = new PassThrough().on('error', () => {});
  let received = 0;
  const count = (chunk: Buffer): void => {
    received += chunk.length;
    if (received > limits.IMPORT) body.destroy(tooLarge);
  };
  const stop = (): void => void body.destroy(signal.reason);
  signal.throwIfAborted();
  signal.addEventListener('abort', stop);
  // A body parser of the host's may have come first.
  if (request.readableEnded) body.end(await exchange.receive());
  else request.on('data', count).pipe(body);

  const [files, hash] = [[] as DataFile[], createHash('sha256')];
  try {
    const parts: AsyncIterable<Part> | Part[] = isForm
      ? partsOf(body, request.headers as BusboyHeaders)
      : [[name + (EXTENSIONS.get(mediaType) ?? ''), body]];
    let end = 0;
    for await (const [name, content] of parts) {
      if (files.length === MOST_FILES) throw new ApiError('LIMIT_EXCEEDED', `One import takes ${MOST_FILES} files.`);
      const start = end;
      for await (const chunk of content) {
        hash.update(chunk);
        end += chunk.length;
        await handle.appendFile(chunk);
      }
      files.push({ name, handle, start, size: end - start });
    }
  } catch (error) {
    const isOfTheForm = isForm && !signal.aborted && !(error instanceof ApiError) && !('syscall' in Object(error));
    throw isOfTheForm ? badInput([], 'type', `The form is not valid: ${messageOf(error)}.`) : error;
  } finally {
    signal.removeEventListener('abort', stop);
    request.off('data', count).unpipe(body).resume();
  }
  if (!files.length) throw badInput([], 'required', 'The form holds no file.');
  return { files, digest: hash.digest('hex') };
}

type Part = readonly [name: string, content: Readable];

async function* partsOf(body: Readable, headers: BusboyHeaders): AsyncGenerator<Part> {
  const contents: Readable[] = [];
  const form = new Busboy({ headers });
  body.on('error', (error) => form.emit('error', error));
  // Whoever is reading a part would otherwise wait for its end for ever.
  form.on('error', (error) => {
    for (const content of contents) content.destroy(error as Error);
  });
  form.on('file', (_, content) => contents.push(content.on('error', () => {})));
  // An option sent as a field would be lost without a word, and `dryRun` is one.
  form.on('field', (name) =>
    form.emit('error', badInput([name], 'unknown', 'a form holds only files. Put options in the URL.')),
  );
  const parts = on(form, 'file', { close: ['finish'] });
  body.pipe(form);
  for await (const [field, content, filename] of parts) yield [filename || field, content];
}

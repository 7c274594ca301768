import { Readable } from 'node:stream';
import { SaxesParser } from 'saxes';
import yauzl from 'yauzl';
import { ApiError, messageOf } from '../../base/errors.ts';
import { type Limits, limitExceeded } from '../../base/limits.ts';
import { chunksOf, type DataFile, unreadable } from './sheet.ts';

// Each is far beyond what a spreadsheet writes, and bounds the memory that a made-up file could take.
const MOST_PARTS = 10_000;
const DEEPEST_XML = 64;
const LONGEST_TOKEN = 1024 * 1024;

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Names come without their namespace's prefix. */
export interface XmlHandler {
  open?(name: string, attributes: Attributes): void;
  text?(text: string): void;
  close?(name: string): void;
}

export function damaged(reason: string): ApiError {
  return unreadable('xlsx', `it is not a readable xlsx workbook (${reason}). Save it again as xlsx or CSV.`);
}

function explain(error: unknown): unknown {
  const isOfTheSystem = error instanceof Error && 'syscall' in error;
  return error instanceof ApiError || isOfTheSystem ? error : damaged(messageOf(error).replace(/\.$/, ''));
}

class RangeReader extends yauzl.RandomAccessReader {
  readonly #file: DataFile;

  constructor(file: DataFile) {
    super();
    this.#file = file;
  }

  override _readStreamForRange(start: number, end: number): Readable {
    const size = Math.min(end, this.#file.size) - start;
    return Readable.from(chunksOf({ ...this.#file, start: this.#file.start + start, size }), { objectMode: false });
  }
}

/** The XML files in a zip, each read as a stream. */
export class ZipOfXml {
  readonly #zip: yauzl.ZipFile;
  readonly #parts = new Map<string, yauzl.Entry>();

  private constructor(zip: yauzl.ZipFile) {
    this.#zip = zip;
  }

  /** Its size is judged by its index, before anything is unpacked. A part that outgrows its entry there is damaged. */
  static async open(file: DataFile, limits: Limits): Promise<ZipOfXml> {
    try {
      const zip = await yauzl.fromRandomAccessReaderPromise(new RangeReader(file), file.size, { autoClose: false });
      if (zip.entryCount > MOST_PARTS) throw damaged('it has too many parts');
      const opened = new ZipOfXml(zip);
      let size = 0;
      for await (const entry of zip.eachEntry()) {
        size += entry.uncompressedSize;
        if (size > limits.IMPORT) throw limitExceeded(limits, 'IMPORT', 'the workbook unpacks to too many bytes');
        opened.#parts.set(entry.fileName.toLowerCase(), entry);
      }
      return opened;
    } catch (error) {
      throw explain(error);
    }
  }

  /** Undefined if there is no such part. */
  sizeOf(path: string): number | undefined {
    return this.#parts.get(path.toLowerCase())?.uncompressedSize;
  }

  /** Yields after each piece, so that the caller can take away what the handler has gathered. */
  async *parse(path: string, handler: XmlHandler): AsyncGenerator<void> {
    const entry = this.#parts.get(path.toLowerCase());
    if (!entry) throw damaged(`it has no ${path}`);
    const parser = new SaxesParser({ xmlns: false, position: false });
    const local = (name: string): string => name.slice(name.indexOf(':') + 1);
    let [depth, sinceTag] = [0, 0];
    parser.on('opentag', ({ name, attributes }) => {
      if (++depth > DEEPEST_XML) throw damaged('its XML is nested too deeply');
      sinceTag = 0;
      handler.open?.(local(name), attributes);
    });
    parser.on('closetag', ({ name }) => {
      depth--;
      handler.close?.(local(name));
    });
    for (const event of ['text', 'cdata'] as const) parser.on(event, (text) => handler.text?.(text));
    try {
      for await (const text of (await this.#zip.openReadStreamPromise(entry)).setEncoding('utf8')) {
        sinceTag += text.length;
        if (sinceTag > LONGEST_TOKEN) throw damaged('a cell is too long');
        parser.write(text);
        yield;
      }
      parser.close();
    } catch (error) {
      throw explain(error);
    }
  }
}

import { createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { badInput, quote } from '../../base/errors.ts';
import { KINDS } from '../../tenants/backups/entries.ts';
import { chunksOf, type DataFile } from '../read/sheet.ts';
import { BACKUP_FORMAT, type Ending, endingIn, headerIn, LONGEST_FRAME_LINE } from './frame.ts';

/** Throws unless the file is a whole backup that this release can read. Gives the part that has the entries. */
export async function checkFrame(file: DataFile): Promise<{ body: DataFile; counts: Ending['counts'] }> {
  const part = (from: number, to: number): DataFile => ({ ...file, start: file.start + from, size: to - from });
  const edge = Math.min(LONGEST_FRAME_LINE, file.size);
  const header = headerIn(await buffer(chunksOf(part(0, edge))));
  if (!header) throw badInput([], 'type', 'The file is not a tenantql backup. If it is compressed, unpack it first.');
  const { format } = header.line;
  if (format > BACKUP_FORMAT) {
    const fault = `The backup has format ${format}, and this tenantql reads formats up to ${BACKUP_FORMAT}.`;
    throw badInput([], 'format', `${fault} Upgrade tenantql.`);
  }
  const ending = endingIn(await buffer(chunksOf(part(file.size - edge, file.size))));
  if (!ending) throw badInput([], 'incomplete', 'The backup is cut off: it lacks its last line.');
  const { counts, sha256 } = ending.line;
  const end = file.size - ending.bytes;
  const hash = createHash('sha256');
  for await (const chunk of chunksOf(part(0, end))) hash.update(chunk);
  if (hash.digest('hex') !== sha256)
    throw badInput([], 'checksum', 'The backup is damaged: its checksum does not match its content.');
  const unknown = Object.keys(counts).find((kind) => counts[kind] && !KINDS.includes(kind));
  if (unknown !== undefined) {
    const fault = `The backup holds entries of the kind ${quote(unknown)}, which this tenantql does not know.`;
    throw badInput([], 'format', `${fault} Upgrade tenantql.`);
  }
  return { body: part(header.bytes, end), counts };
}

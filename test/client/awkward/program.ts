import type { Client } from '@urql/core';
import { CreateBothDocument, PromisesDocument, type RecordCreateInput } from '../generated/awkward/graphql.ts';

export const RECORD = {
  _3dModel: 'cube',
  _2fa: true,
  x: 1,
  aB: 'dotted',
  a: 0.5,
  seoTitle: 'title',
  grosse: '1.5',
  imya: 'Имя',
  mingQian: '_1_9',
} satisfies RecordCreateInput;

// To tsc every object already has a `toString`, of the wrong type, so leaving that field out has to be spelled.
export async function writeAndRead(client: Client) {
  for (const [id, text] of [
    ['1', 'text'],
    ['2', undefined],
  ]) {
    const promise = { type: 'kept', length: Number(id), toString: text, recordId: id };
    const { error } = await client.mutation(CreateBothDocument, { record: { id, ...RECORD }, promise });
    if (error) throw error;
  }
  const { data } = await client.query(PromisesDocument, {
    where: { type: { eq: 'kept' }, record: { _2fa: { eq: true } }, toString: undefined },
    orderBy: [{ length: 'DESC', toString: undefined }],
  });
  return data?.promises.nodes;
}

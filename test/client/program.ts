// A frontend's code, as tsc checks it against the generated documents and as clients.test.ts then runs it.
import { ApolloClient, CombinedGraphQLErrors, HttpLink, InMemoryCache } from '@apollo/client';
import { GraphQLWsLink } from '@apollo/client/link/subscriptions';
import { Client, cacheExchange, fetchExchange } from '@urql/core';
import type { Client as SocketClient } from 'graphql-ws';
import * as acme from './generated/acme/graphql.ts';
import * as globex from './generated/globex/graphql.ts';
import * as ledger from './generated/ledger/graphql.ts';

export function connectApollo(uri: string, authorization: string): ApolloClient {
  const possibleTypes = { VitalSignsDeviceUnion: ['VitalSignsDeviceScale', 'VitalSignsDeviceThermometer'] };
  return new ApolloClient({
    link: new HttpLink({ uri, headers: { authorization } }),
    cache: new InMemoryCache({ possibleTypes }),
  });
}

export function connectUrql(url: string, authorization: string): Client {
  const exchanges = [cacheExchange, fetchExchange];
  return new Client({ url, fetchOptions: { headers: { authorization } }, fetchSubscriptions: true, exchanges });
}

type Device = acme.DevicesQuery['vitalSignsList']['nodes'][number]['device'];

function describeDevice(device: Device): string {
  switch (device?.__typename) {
    case 'VitalSignsDeviceScale':
      return `scale ${device.model}`;
    case 'VitalSignsDeviceThermometer':
      return `thermometer ${device.site}`;
    case undefined:
      return 'no device';
  }
}

export async function recordVitalsWithApollo(client: ApolloClient) {
  const patient = { id: 'fir', name: 'Sample Fir' };
  await client.mutate({ mutation: acme.CreatePatientDocument, variables: { input: patient } });
  const inputs: acme.VitalSignsCreateInput[] = [
    { patientId: 'fir', takenAt: '2026-03-01 09:30', temp: 98.6, device: { thermometer: { site: 'ear' } } },
    { patientId: 'fir', takenAt: '2026-03-02T09:30+01:00', device: { scale: { model: 'S-1' } }, extra: { Unit: 'kg' } },
    { patientId: 'fir', takenAt: '2026-03-03T09:30:00Z' },
  ];
  const created = [];
  for (const input of inputs) {
    const { data } = await client.mutate({ mutation: acme.RecordVitalsDocument, variables: { input } });
    created.push(data?.createVitalSigns);
  }
  const { data } = await client.query({ query: acme.DevicesDocument, variables: { patient: 'fir' } });
  return { created, devices: data?.vitalSignsList.nodes.map(({ device }) => describeDevice(device)) };
}

export async function dischargeWithApollo(client: ApolloClient) {
  const id = 'gum';
  await client.mutate({ mutation: acme.CreatePatientDocument, variables: { input: { id, name: 'Sample Gum' } } });
  const list = { query: acme.PatientsDocument, variables: { where: { id: { eq: id } } } };
  const before = (await client.query(list)).data?.patients.nodes[0]?.status;
  const discharge = () =>
    client.mutate({
      mutation: acme.UpdatePatientDocument,
      variables: { id, input: { status: 'DISCHARGED' }, ifVersion: 1 },
    });
  await discharge();
  const secondTry = await discharge().catch((error) => CombinedGraphQLErrors.is(error) && error.errors[0]?.extensions);
  return { before, cached: client.readQuery(list)?.patients.nodes[0]?.status, secondTry };
}

export async function recordVitalsWithUrql(client: Client) {
  await client.mutation(globex.CreatePatientDocument, { input: { id: 'hazel', name: 'Sample Hazel' } });
  const input = { patientId: 'hazel', takenAt: '2026-03-01T09:30:00Z', daily: [{ day: '2026-02-28', steps: 900 }] };
  const refused = await client.mutation(globex.RecordVitalsDocument, { input: { ...input, oxygen: 101, pulse: -1 } });
  const created = await client.mutation(globex.RecordVitalsDocument, {
    input: { ...input, oxygen: 97, device: { scale: { model: 'S-2' } } },
  });
  const { data } = await client.query(globex.DevicesDocument, { patient: 'hazel' });
  return {
    refusal: refused.error?.graphQLErrors[0]?.extensions,
    created: created.data?.createVitalSigns,
    devices: data?.vitalSignsList.nodes.map(({ device }) => describeDevice(device)),
  };
}

export async function pageAndDeleteWithUrql(client: Client) {
  for (const id of ['c', 'a', 'b']) {
    await client.mutation(globex.CreatePatientDocument, { input: { id, name: `Paged ${id}` } });
  }
  const readPages = async (after?: string | null): Promise<string[][]> => {
    const where = { name: { startsWith: 'Paged' } };
    const { data, error } = await client.query(globex.PatientsDocument, { where, first: 2, after });
    if (!data) throw error;
    const { nodes, pageInfo } = data.patients;
    return [nodes.map(({ id }) => id), ...(pageInfo.hasNextPage ? await readPages(pageInfo.endCursor) : [])];
  };
  const before = await readPages();
  await client.mutation(globex.DeletePatientDocument, { id: 'a' });
  return { before, after: await readPages() };
}

export async function postEntry(client: Client, amount: string, bankRef: string) {
  const { data } = await client.mutation(ledger.PostEntryDocument, {
    input: { debitAccountId: '1', creditAccountId: '1', createdAt: '2026-01-02', fiscalYear: 2026, amount, bankRef },
  });
  const exact: { amount: string; bankRef: string | null } | null | undefined = data?.createJournalEntry;
  return exact;
}

/** One document, generated for acme, and sent to any tenant. */
export async function readValues(client: Client, entity: string) {
  const { data } = await client.query(acme.RecordsDocument, { entity });
  return data?._records.nodes.map(({ _values }) => _values);
}

type Watch = (
  variables: acme.PatientChangedSubscriptionVariables,
  tell: (event: string) => void,
) => { unsubscribe(): void };

function describeChange({ patientChanged: { kind, id, record } }: acme.PatientChangedSubscription): string {
  return `${kind} ${id}: ${record?.status ?? 'gone'}`;
}

export function watchWithApollo(socket: SocketClient): Watch {
  const client = new ApolloClient({ link: new GraphQLWsLink(socket), cache: new InMemoryCache() });
  return (variables, tell) =>
    client
      .subscribe({ query: acme.PatientChangedDocument, variables })
      .subscribe(({ data, error }) => tell(data ? describeChange(data) : String(error)));
}

export function watchWithUrql(client: Client): Watch {
  return (variables, tell) =>
    client
      .subscription(acme.PatientChangedDocument, variables)
      .subscribe(({ data, error }) => tell(data ? describeChange(data) : String(error)));
}

/** Starts to watch one patient, then admits, discharges and deletes them. */
export async function followPatient(client: Client, id: string, watch: Watch) {
  const events: string[] = [];
  const after = (await client.query(acme.NowDocument, {})).data?._changeCursor;
  const subscription = watch({ where: { id: { eq: id } }, after }, (event) => events.push(event));
  await client.mutation(acme.CreatePatientDocument, { input: { id, name: 'Sample Ivy' } });
  await client.mutation(acme.UpdatePatientDocument, { id, input: { status: 'DISCHARGED' } });
  await client.mutation(acme.DeletePatientDocument, { id });
  return { events, subscription };
}

/** Never run. tsc fails if it accepts any of these. */
export function mistakes(device: Device, reading: globex.RecordVitalsMutation['createVitalSigns']) {
  const vitals = { patientId: '1', takenAt: '2026-03-01T09:30:00Z' };
  return [
    // @ts-expect-error: only acme has `temp`.
    { ...vitals, temp: 98.6 } satisfies globex.VitalSignsCreateInput,
    // @ts-expect-error: nor can globex filter by it.
    { temp: { gt: 100 } } satisfies globex.VitalSignsWhere,
    // @ts-expect-error: nor read it.
    reading?.temp,
    // @ts-expect-error: `site` needs the union narrowed first.
    device?.site,
    // @ts-expect-error: a union takes one variant.
    { scale: {}, thermometer: {} } satisfies acme.VitalSignsDeviceUnionInput,
    // @ts-expect-error: a DateTime is a string.
    { ...vitals, takenAt: new Date() } satisfies acme.VitalSignsCreateInput,
    // @ts-expect-error: an enum's value has its GraphQL spelling.
    { status: 'in care' } satisfies acme.PatientUpdateInput,
    // @ts-expect-error: `name` is required.
    {} satisfies acme.PatientCreateInput,
  ];
}

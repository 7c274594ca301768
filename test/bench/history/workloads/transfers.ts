import { anomaly, NOT_SERIALIZABLE } from '../anomaly.ts';
import { checkEffects } from '../check-effects.ts';
import { answered, operations } from '../history.ts';

const KEYS = ['a', 'b', 'c', 'd', 'e'];
const OPENING_BALANCE = 100;

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** An `@atomic` mutation moves money between two accounts that it has read, and enters the move in a ledger. */
export const transfers = {
  name: 'transfers',
  model: `
entities:
  Account: { fields: { balance: { type: int, default: ${OPENING_BALANCE} }, open: { type: boolean, default: true } } }
  Transfer: { fields: { token: string, from: string, to: string, amount: int } }`,

  setUp: (client) =>
    client.query(`mutation { createManyAccounts(inputs: [${KEYS.map((id) => `{ id: "${id}" }`)}]) { id } }`),

  clients: () => [transfer, transfer, (client) => (client.random() < 0.5 ? audit(client) : transfer(client))],

  readFinal: async (client) => ({
    accounts: await client.readAll('account', 'id balance'),
    ledger: await client.readAll('transfer', 'token from to amount'),
  }),

  check(history, { accounts, ledger }) {
    const moved = (side, id) => sum(ledger.filter((entry) => entry[side] === id).map(({ amount }) => amount));
    const wrong = accounts.filter(
      ({ id, balance }) => balance !== OPENING_BALANCE + moved('to', id) - moved('from', id),
    );
    const isOff = ({ result }) => sum(result.nodes.map(({ balance }) => balance)) !== OPENING_BALANCE * accounts.length;
    const applied = ledger.map(({ token }) => token);
    return [
      ...checkEffects(operations(history, 'transfer'), applied),
      ...wrong.map((account) => anomaly(NOT_SERIALIZABLE, 'A balance does not match the ledger.', account)),
      ...answered(history, 'audit')
        .filter(isOff)
        .map((entry) => anomaly(NOT_SERIALIZABLE, 'A transaction saw another total.', entry)),
    ];
  },
};

async function transfer(client) {
  const from = client.pick(KEYS);
  const [to, amount, token] = [
    client.pick(KEYS.filter((key) => key !== from)),
    client.pick([1, 2, 5]),
    client.newToken(),
  ];
  const reads = await Promise.all([from, to].map((key) => client.read({ key }, 'account', '_version balance')));
  if (!reads.every(({ result }) => result)) return;
  const add = ({ key, result }, change) =>
    `updateAccount(id: "${key}", ifVersion: ${result._version}, input: { balance: ${result.balance + change} }) { id }`;
  await client.write(
    { op: 'transfer', token, from, to, amount },
    add(reads[0], -amount),
    add(reads[1], amount),
    `createTransfer(input: { token: "${token}", from: "${from}", to: "${to}", amount: ${amount} }) { id }`,
  );
}

/** A query need not see every record at one moment. A write must, even one that changes nothing. */
function audit(client) {
  return client.write({ op: 'audit' }, 'updateManyAccounts(all: true, input: { open: true }) { nodes { balance } }');
}

// A vendor's base of 15 entities, 120 fields and 60 indexes, and tenants that each add three fields to it.

const ref = (to, options = {}) => ({ type: 'ref', to, ...options });
const oneOf = (...values) => ({ type: 'enum', values });
const indexed = (field) => ({ ...(typeof field === 'string' ? { type: field } : field), index: true });
const MONEY = { type: 'decimal', scale: 2 };
const NAME = { type: 'string', required: true, maxLength: 200, index: true };
const EMAIL = { type: 'string', format: 'email', ignoreCase: true };

// biome-ignore format: an entity a line or two
const FIELDS = {
  Team: { name: NAME, region: indexed(oneOf('north', 'south', 'east', 'west')), parent: ref('Team'), quota: MONEY,
    currency: 'string', timeZone: 'string', active: indexed('boolean'), notes: 'string' },
  User: { name: NAME, email: { ...EMAIL, unique: true }, team: ref('Team'), level: indexed(oneOf('rep', 'lead', 'head')),
    phone: 'string', locale: 'string', active: 'boolean', lastSeenAt: 'datetime' },
  Company: { name: NAME, domain: { type: 'string', unique: true }, owner: ref('User'),
    industry: indexed(oneOf('retail', 'health', 'finance', 'software', 'other')), employees: 'int', revenue: MONEY,
    city: 'string', country: 'string' },
  Contact: { name: NAME, email: indexed(EMAIL), company: ref('Company'), owner: ref('User'), phone: 'string',
    title: 'string', birthday: 'date', subscribed: 'boolean' },
  Campaign: { name: NAME, channel: indexed(oneOf('email', 'ads', 'event')), owner: ref('User'), startsOn: indexed('date'),
    endsOn: 'date', budget: MONEY, spent: MONEY, goal: 'string' },
  Lead: { name: NAME, status: indexed(oneOf('new', 'working', 'qualified', 'lost')), campaign: ref('Campaign'),
    owner: ref('User'), email: EMAIL, phone: 'string', score: 'int', source: 'string' },
  Deal: { name: NAME, stage: indexed(oneOf('new', 'offer', 'won', 'lost')), company: ref('Company'), owner: ref('User'),
    amount: MONEY, closesOn: 'date', probability: { type: 'int', min: 0, max: 100 }, nextStep: 'string' },
  Product: { name: NAME, sku: { type: 'string', unique: true }, family: indexed(oneOf('goods', 'service', 'licence')),
    price: indexed(MONEY), cost: MONEY, weight: 'float', active: 'boolean', summary: 'string' },
  Quote: { name: NAME, status: indexed(oneOf('draft', 'sent', 'accepted')), deal: ref('Deal'), contact: ref('Contact'),
    expiresOn: 'date', total: MONEY, discount: 'float', terms: 'string' },
  QuoteLine: { name: NAME, quote: ref('Quote', { onDelete: 'cascade' }), product: ref('Product'), position: indexed('int'),
    quantity: { type: 'int', min: 1 }, price: MONEY, discount: 'float', taxed: 'boolean' },
  Invoice: { name: NAME, status: indexed(oneOf('open', 'paid', 'void')), company: ref('Company'), dueOn: indexed('date'),
    issuedOn: 'date', total: MONEY, tax: MONEY, memo: 'string' },
  Payment: { name: NAME, method: indexed(oneOf('card', 'transfer', 'cash')), invoice: ref('Invoice'),
    paidAt: indexed('datetime'), amount: MONEY, fee: MONEY, reference: 'string', refunded: 'boolean' },
  Ticket: { name: NAME, status: indexed(oneOf('open', 'waiting', 'closed')), contact: ref('Contact'), owner: ref('User'),
    priority: oneOf('low', 'normal', 'high'), body: 'string', closedAt: 'datetime', rating: 'int' },
  Task: { name: NAME, deal: ref('Deal', { onDelete: 'cascade' }), owner: ref('User'), dueAt: indexed('datetime'),
    done: { type: 'boolean', default: false }, kind: oneOf('call', 'email', 'visit'), minutes: 'int', notes: 'string' },
  Note: { name: NAME, company: ref('Company'), author: ref('User'), tags: { type: 'string', list: true, index: true },
    body: 'string', pinned: 'boolean', writtenAt: 'datetime', extra: 'json' },
};

const ALL = { read: true, create: true, update: true, delete: true };
const MINE = { where: { ownerId: { eq: '$claims.sub' } } };
const onEach = (grants) => Object.fromEntries(Object.keys(FIELDS).map((entity) => [entity, grants]));

/** `more` are fields that a later release adds to `Deal`. */
export function crmBase(more = {}) {
  const entities = Object.entries(FIELDS).map(([name, fields]) => [
    name,
    { fields: name === 'Deal' ? { ...fields, ...more } : fields },
  ]);
  const roles = {
    manager: onEach(ALL),
    viewer: { ...onEach({ read: true }), Product: { read: { except: ['cost'] } } },
    rep: { ...onEach({ read: true }), Deal: { read: true, create: true, update: MINE }, Task: { ...ALL, read: MINE } },
  };
  return { customize: { prefix: 'custom', maxFields: 50 }, entities: Object.fromEntries(entities), roles };
}

/** The names of the fields that tenant `n` adds: to `Deal`, to `Company`, and to an entity that varies. */
export const ownFieldsOf = (n) => ({
  deal: `customPartner${n}`,
  company: `customSeats${n}`,
  other: `customCheckedOn${n}`,
});

export function crmTenant(n) {
  const { deal, company, other } = ownFieldsOf(n);
  const others = Object.keys(FIELDS).filter((name) => name !== 'Deal' && name !== 'Company');
  return {
    extends: 'crm',
    entities: {
      Deal: { fields: { [deal]: 'string' } },
      Company: { fields: { [company]: 'int' } },
      [others[n % others.length]]: { fields: { [other]: 'date' } },
    },
  };
}

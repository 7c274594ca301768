/** A schema folder whose tenant `every` uses each option of a model. */
export const EVERY_FEATURE = {
  'base/prefixed.yaml': 'customize: { prefix: custom }\nentities: { Note: {} }',
  'base/people.yaml': `
customize: { maxFields: 100, maxEntities: 10 }
interfaces:
  Has Name:
    apiName: Named
    description: Whatever has a name.
    fields:
      name: { type: string, required: true, minLength: 1, maxLength: 40, pattern: '^\\S', search: true }
entities:
  Person:
    description: Someone.
    label: Human
    meta: { icon: face }
    title: name
    order: [email, name]
    implements: Has Name
    fields:
      email: { type: string, format: email, unique: true, ignoreCase: true, renamedFrom: mail }`,
  'every.yaml': `
$schema: model.schema.json
extends: people
entities:
  Person:
    fields:
      status: { type: enum, values: [in care, 1-9, { value: A+, apiName: A_PLUS }], default: in care, index: true }
      born: { type: date, immutable: true, description: The day of birth. }
      tags: { type: string, list: true, minItems: 1, maxItems: 5, deprecated: Use notes. }
      address: { type: object, fields: { city: { type: string, required: true }, floor: int } }
      Growth %: { type: float, apiName: growthRate }
      2024 Größe: int
    indexes: [{ fields: [status, -born], unique: true }]
  Series:
    renamedFrom: Run
    fields:
      owner_id: { type: ref, to: Person, required: true, onDelete: cascade }
      watchers: { type: ref, to: Person, list: true, inverse: watched }
      total: { type: decimal, scale: 2, min: 0, max: 100 }
      stage: { type: enum, ordered: true, extensible: true, values: [new, { value: won, label: Won, renamedFrom: closed }] }
      city: { type: string, ignoreAccents: true, label: Town, meta: 1, required: atRunTime }
      big: bigint
      done: boolean
      at: datetime
      extra: { type: json, keys: preserve }
      steps: { type: object, list: true, fields: { n: int } }
      device: { type: union, variants: { Scale: { fields: { model: string } }, Probe: { fields: { site: string } } } }
  Memo Pad:
    apiName: Memo
    plural: Memoranda
    fields: { text: string, author: string }
roles:
  head: { _extends: clerk, _customize: true, '*': { read: true } }
  clerk:
    Person:
      read: { where: { email: { eq: $claims.sub } }, except: [born] }
      update: { fields: [status], after: true }
      delete: true
    Memo Pad:
      create: { set: { author: $claims.sub } }`,
};

# yaml-language-server: $schema=../model.schema.json
customize: { prefix: custom, maxFields: 50, maxEntities: 10 }
entities:
  Company:
    title: name
    fields:
      name: { type: string, required: true, ignoreCase: true, ignoreAccents: true }
  Deal:
    label: Opportunity
    title: name
    fields:
      name: { type: string, required: true }
      stage: { type: enum, values: [new, won, lost], default: new, extensible: true, ordered: true }
      amount: { type: decimal, scale: 2 }
      company: { type: ref, to: Company }
roles:
  rep:
    Company: { read: true }
    Deal: { read: true, create: true, update: { where: { stage: { lt: won } }, after: true } }
  manager: { _extends: rep, _customize: true, "*": { read: true, create: true, update: true, delete: true } }

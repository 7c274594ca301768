# yaml-language-server: $schema=./model.schema.json
# Keys are spelled as the feeds spell them. The API has debitAccountId, createdAt and fiscalYear, and takes either.
entities:
  account:
    fields:
      ACCOUNT_NO: { type: string, required: true, unique: true, immutable: true, pattern: '^\d{4}$' }
      Account Name: { type: string, required: true, search: true }
      type: { type: enum, values: [asset, liability, equity, income, expense], required: true }
  journal_entry:
    fields:
      debit-account-id: { type: ref, to: account, required: true, inverse: debits }
      credit-account-id: { type: ref, to: account, required: true, inverse: credits }
      Amount: { type: decimal, scale: 2, min: 0, required: true }
      created_at: { type: datetime, required: true, index: true }
      FiscalYear: { type: int, required: true }
      bank_ref: { type: bigint, unique: true }
      memo: string

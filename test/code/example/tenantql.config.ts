import { defineConfig } from 'tenantql';

export default defineConfig({
  typeDefs: `
    extend type Mutation {
      closeDeal(id: ID!): Deal @allow(roles: ["rep"])
    }
    extend type Company {
      openDeals: Int! @allow(roles: ["rep"])
    }`,
  resolvers: {
    Mutation: {
      async closeDeal(_, { id }, { records, refuse }) {
        const deal = await records.get('Deal', id);
        if (!deal?.amount) refuse('Give the deal an amount first.', { field: 'amount' });
        return records.update('Deal', id, { stage: 'won' });
      },
    },
    Company: {
      openDeals: ({ id }, _, { records }) =>
        records.count('Deal', { where: { companyId: { eq: id }, stage: { lt: 'won' } } }),
    },
  },
  beforeModelChange({ plan, caller, refuse }) {
    if (!caller.isOperator && plan.changes.some(({ kind }) => kind === 'ADD_ENTITY'))
      refuse('Your plan has no custom entities.');
  },
});

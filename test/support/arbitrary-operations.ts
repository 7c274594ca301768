import {
  getNamedType,
  getNullableType,
  isAbstractType,
  isEnumType,
  isInputObjectType,
  isLeafType,
  isListType,
  isNonNullType,
  isUnionType,
} from 'graphql';

const SCALARS = {
  ID: ['1', '2', '3'],
  String: ['a', 'b', 'a@example.com'],
  Int: [1, 2],
  Float: [1.5],
  Boolean: [true, false],
  BigInt: ['7'],
  Decimal: ['1.50'],
  Date: ['2024-03-01'],
  DateTime: ['2024-03-01T09:30:00Z'],
  JSON: [{ a: 1 }],
};
// These differ between two tenants that were sent the same.
const UNREPEATABLE = /^_(createdAt|updatedAt|changeCursor)$|ursor$/;
const isOwnInput = ({ type }) => /^_[A-Za-z]/.test(getNamedType(type).name);
const RARE_ARGUMENTS = /^(after|before|last|offset|timeZone|ifVersion)$/;

/**
 * Makes random operations for a schema: `{ query, variables }`, named `Asked`. `random` gives numbers in [0, 1), and
 * `slips` is the chance that a name is misspelt, or a required value left out.
 */
export function operationsFor(schema, random) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const some = (items, count) => [...new Set(Array.from({ length: items.length && count }, () => pick(items)))];
  const usable = (fields) => Object.values(fields).filter(({ name }) => !UNREPEATABLE.test(name));
  const entities = schema.getPossibleTypes(schema.getType('_Record')).map(({ name }) => name);

  return (root, { slips = 0, only = /./, rootArguments = undefined } = {}) => {
    const [definitions, fragments, variables] = [[], [], {}];
    let aliases = 0;
    const spell = (name) => (random() < slips ? pick([`${name}x`, name.slice(0, -1) || 'z', 'b', 'as']) : name);
    const respell = (name) => pick([name, name, name, name.toUpperCase(), name.replace(/[A-Z]/g, '_$&')]);

    /** Gives the value both ways: `[literal, json]`. */
    function input(declared, depth) {
      const type = getNullableType(declared);
      if (isListType(type)) {
        const [literal, json] = input(type.ofType, depth);
        return [`[${literal}]`, [json]];
      }
      if (isEnumType(type)) return Array(2).fill(spell(pick(usable(type.getValues()))?.name ?? 'none'));
      if (!isInputObjectType(type)) {
        const value = pick(SCALARS[type.name]);
        return [JSON.stringify(value).replace('"a":', 'a:'), value];
      }
      const all = usable(type.getFields());
      // A record without an id would be given a different one in each tenant.
      const isId = ({ name }) => name === 'id' && /CreateInput$|^_.*Create\d*$/.test(type.name);
      const needed = all.filter((field) => isId(field) || (isNonNullType(field.type) && random() >= slips));
      const count = type.isOneOf || type.name.endsWith('OrderBy') ? 1 : Math.floor(random() * 4) * (depth > 0);
      // Nested and relative writes are a few fields among many, and lie deep.
      const deep = all.filter((field) => isOwnInput(field) && depth > 0 && random() < 0.5);
      const members = [...new Set([...needed, ...deep, ...some(all, count * (depth > -3))])].map((field) => [
        isId(field) ? 'id' : spell(field.name),
        ...input(field.type, depth - (isOwnInput(field) ? 0.5 : 1)),
      ]);
      return [
        `{${members.map(([name, literal]) => `${name}: ${literal}`)}}`,
        Object.fromEntries(members.map(([name, , json]) => [name === 'id' ? name : respell(name), json])),
      ];
    }

    function argument({ name, type }) {
      if (name === 'entity') return `entity: "${pick(entities)}"`;
      if (name === 'values') return `values: { id: "${pick(SCALARS.ID)}" }`;
      const [literal, json] = input(type, 3);
      if (random() < 0.5) return `${name}: ${literal}`;
      const variable = `v${definitions.length}`;
      definitions.push(`$${variable}: ${type}`);
      variables[variable] = json;
      return `${name}: $${variable}`;
    }

    function field({ name, args, type }, depth, written = undefined) {
      const chance = ({ name, type }) => {
        if (name === 'input' || name === 'values') return 0.9;
        return RARE_ARGUMENTS.test(name) || type.name === 'JSON' ? 0.02 : 0.35;
      };
      const given = written ?? args.filter((each) => isNonNullType(each.type) || random() < chance(each)).map(argument);
      const named = getNamedType(type);
      const inner = isLeafType(named) ? '' : selection(named, depth - 1);
      return `x${aliases++}: ${spell(name)}${given.length ? `(${given})` : ''} ${inner}`;
    }

    function selection(type, depth) {
      const all = isUnionType(type) ? [] : usable(type.getFields());
      const fields = all.filter((each) => depth > 0 || isLeafType(getNamedType(each.type)));
      const parts = ['__typename', ...some(fields, 3).map((each) => field(each, depth))];
      const other = pick(isAbstractType(type) ? schema.getPossibleTypes(type) : [type, ...type.getInterfaces()]);
      if (other && depth >= 0 && random() < (isAbstractType(type) ? 0.8 : 0.2)) {
        const inner = `on ${spell(other.name)} ${selection(other, depth - 1)}`;
        if (random() < 0.5) parts.push(`... ${inner}`);
        else parts.push(`...F${fragments.push(`fragment F${fragments.length + 1} ${inner}`)}`);
      }
      return `{ ${parts.join(' ')} }`;
    }

    const roots = usable(schema.getRootType(root)?.getFields() ?? {}).filter(({ name }) => only.test(name));
    const fields = some(roots, root === 'query' ? 2 : 1).map((each) => field(each, 4, rootArguments));
    const head = `${root} Asked${definitions.length ? `(${definitions})` : ''}`;
    return { query: [`${head} { ${fields.join(' ') || '__typename'} }`, ...fragments].join('\n'), variables };
  };
}

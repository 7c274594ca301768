import { Decimal128 } from 'mongodb';
import { applyModel, query, seededRandom } from './harness.ts';

// A music shop's catalogue: the data, and the five workloads with the answer that each must give.

export const modelOf = (more = '') => `
entities:
  Artist: { fields: { name: { type: string, required: true } } }
  Genre: { fields: { name: { type: string, required: true } } }
  Album: { fields: { title: { type: string, required: true }, artist: { type: ref, to: Artist, required: true } } }
  Track:
    fields:
      name: { type: string, required: true, maxLength: 200 }
      composer: string
      milliseconds: { type: int, required: true, min: 0, index: true }
      bytes: int
      unitPrice: { type: decimal, scale: 2 }
      album: { type: ref, to: Album, required: true }
      genre: { type: ref, to: Genre, required: true }
      ${more}
roles:
  listener:
    Artist: { read: true }
    Genre: { read: true }
    Album: { read: true }
    Track:
      read: &rule { where: { milliseconds: { lt: 2000000000 } } }
      create: *rule
      update: *rule
`;

/** A model of the tenant `n` alone: the base, and two fields of its own. */
export const extensionOf = (base, n) => ({
  extends: base,
  entities: { Track: { fields: { [`note${n}`]: 'string', [`rank${n}`]: 'int' } } },
});

export function makeCatalogue(scale = 1) {
  const random = seededRandom(7);
  const below = (count) => Math.floor(random() * count);
  const word = () => Array.from({ length: 2 + below(3) }, () => 'lamiterokusavenodi'.substr(below(9) * 2, 2)).join('');
  const words = (count) => Array.from({ length: count }, word).join(' ');
  const rows = (count, make) => Array.from({ length: Math.ceil(count) }, (_, index) => ({ _id: index + 1, ...make() }));
  const genres = rows(25, () => ({ name: words(1) }));
  const artists = rows(275 * scale, () => ({ name: words(2) }));
  const albums = rows(350 * scale, () => ({ title: words(3), artist: 1 + below(artists.length) }));
  const tracks = rows(3500 * scale, () => ({
    name: words(3),
    composer: words(4),
    milliseconds: 60_000 + below(500_000),
    bytes: below(10_000_000),
    unitPrice: below(10) ? '0.99' : '1.99',
    album: 1 + below(albums.length),
    genre: 1 + below(genres.length),
  }));
  return { genres, artists, albums, tracks };
}

export async function seedTenant(server, tenant, catalogue, model: unknown = modelOf()) {
  await applyModel(server, tenant, model);
  for (const [name, entity] of Object.entries({
    genres: 'Genre',
    artists: 'Artist',
    albums: 'Album',
    tracks: 'Track',
  })) {
    const text = `mutation ($inputs: [${entity}CreateInput!]!) { createMany${entity}s(inputs: $inputs) { id } }`;
    for (let start = 0; start < catalogue[name].length; start += 1000) {
      await query(`${server.url}/t/${tenant}/graphql`, text, { inputs: catalogue[name].slice(start, start + 1000) });
    }
  }
}

/** The same records and indexes, for a peer. */
export async function seedDatabase(db, catalogue) {
  const tracks = catalogue.tracks.map((track) => ({ ...track, unitPrice: new Decimal128(track.unitPrice) }));
  for (const [name, rows] of Object.entries({ ...catalogue, tracks })) await db.collection(name).insertMany(rows);
  await db.collection('albums').createIndex({ artist: 1, _id: 1 });
  await db
    .collection('tracks')
    .createIndexes(['milliseconds', 'album', 'genre'].map((key) => ({ key: { [key]: 1, _id: 1 } })));
}

/** For each workload, the variables of its `n`th request and the answer to them. Writes come last, so that reads can be checked. */
export function workloadsOf({ genres, artists, albums, tracks }) {
  const spread = (n, count) => Math.floor(((n % 100) * count) / 100);
  let serial = 0;
  return {
    one: {
      variables: (n) => ({ id: 1 + spread(n, tracks.length) }),
      answer({ id }) {
        const { name, composer, milliseconds, bytes, unitPrice } = tracks[id - 1];
        return { id: String(id), name, composer, milliseconds, bytes, unitPrice };
      },
    },
    list: {
      variables: (n) => ({ from: 60_000 + spread(n, 400_000) }),
      answer: ({ from }) =>
        tracks
          .filter(({ milliseconds }) => milliseconds >= from)
          .sort((a, b) => a.milliseconds - b.milliseconds || a._id - b._id)
          .slice(0, 50)
          .map(({ name, milliseconds, album, genre }) => {
            const { title, artist } = albums[album - 1];
            return {
              name,
              milliseconds,
              album: { title, artist: { name: artists[artist - 1].name } },
              genre: { name: genres[genre - 1].name },
            };
          }),
    },
    nested: {
      variables: (n) => ({ from: 1 + spread(n, Math.max(artists.length - 20, 0)) }),
      answer({ from }) {
        const tracksOf = ({ _id }) =>
          tracks
            .filter(({ album }) => album === _id)
            .slice(0, 10)
            .map(({ name, milliseconds }) => ({ name, milliseconds }));
        const albumsOf = ({ _id }) =>
          albums
            .filter(({ artist }) => artist === _id)
            .slice(0, 5)
            .map((album) => ({ title: album.title, tracks: tracksOf(album) }));
        return artists.slice(from - 1, from + 19).map((artist) => ({ name: artist.name, albums: albumsOf(artist) }));
      },
    },
    // Each update is a real change, on tracks that `one` does not read.
    update: {
      variables: (n) => ({ id: 2 + spread(n, tracks.length), bytes: 10_000_000 + serial++ }),
      answer: ({ id, bytes }) => ({ name: tracks[id - 1].name, bytes }),
    },
    create: {
      variables: (n) => ({
        name: `new ${n}`,
        milliseconds: 1_000_000,
        album: 1 + (n % albums.length),
        genre: 1 + (n % genres.length),
      }),
      answer: ({ name }) => ({ name }),
    },
  };
}

const TRACK = 'name composer milliseconds bytes unitPrice';
const LISTED = 'name milliseconds album { title artist { name } } genre { name }';

/** Each server's way to ask for the same things. */
export const DOCUMENTS = {
  tenantql: {
    one: `query ($id: ID!) { result: track(id: $id) { id ${TRACK} } }`,
    list: `query ($from: Int) { result: tracks(where: {milliseconds: {gte: $from}}, orderBy: {milliseconds: ASC}, first: 50) { nodes { ${LISTED} } } }`,
    nested: `query ($from: ID) { result: artists(where: {id: {gte: $from}}, first: 20) {
      nodes { name albums(first: 5) { nodes { title tracks(first: 10) { nodes { name milliseconds } } } } } } }`,
    update: 'mutation ($id: ID!, $bytes: Int) { result: updateTrack(id: $id, input: {bytes: $bytes}) { name bytes } }',
    create: `mutation ($name: String!, $milliseconds: Int!, $album: ID!, $genre: ID!) {
      result: createTrack(input: {name: $name, milliseconds: $milliseconds, albumId: $album, genreId: $genre}) { name } }`,
  },
  'hand-written': {
    one: `query ($id: Int) { result: track(id: $id) { id ${TRACK} } }`,
    list: `query ($from: Int) { result: tracks(from: $from, first: 50) { ${LISTED} } }`,
    nested:
      'query ($from: Int) { result: artists(from: $from, first: 20) { name albums(first: 5) { title tracks(first: 10) { name milliseconds } } } }',
    update: 'mutation ($id: Int, $bytes: Int) { result: updateTrack(id: $id, bytes: $bytes) { name bytes } }',
    create: `mutation ($name: String, $milliseconds: Int, $album: Int, $genre: Int) {
      result: createTrack(name: $name, milliseconds: $milliseconds, album: $album, genre: $genre) { name } }`,
  },
  'compose-mongoose': {
    one: `query ($id: Int!) { result: track(_id: $id) { id: _id ${TRACK} } }`,
    list: `query ($from: Float) { result: tracks(filter: {_operators: {milliseconds: {gte: $from}}}, sort: MILLISECONDS___ID_ASC, limit: 50) {
      name milliseconds album: itsAlbum { title artist: itsArtist { name } } genre: itsGenre { name } } }`,
    nested: `query ($from: Int) { result: artists(filter: {_operators: {_id: {gte: $from}}}, sort: _ID_ASC, limit: 20) {
      name albums(limit: 5, sort: _ID_ASC) { title tracks(limit: 10, sort: _ID_ASC) { name milliseconds } } } }`,
    update:
      'mutation ($id: Int!, $bytes: Float) { result: updateTrack(_id: $id, record: {bytes: $bytes}) { record { name bytes } } }',
    create: `mutation ($name: String, $milliseconds: Float, $album: Float, $genre: Float) {
      result: createTrack(record: {name: $name, milliseconds: $milliseconds, album: $album, genre: $genre}) { record { name } } }`,
  },
  'no-graphql': { one: 'one', list: 'list', nested: 'nested', update: 'update', create: 'create' },
};

/** An answer without each server's own wrappers. */
export function unwrap(value) {
  if (Array.isArray(value)) return value.map(unwrap);
  if (typeof value !== 'object' || value === null) return value;
  const inner = value.result ?? value.nodes ?? value.record;
  if (inner) return unwrap(inner);
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [key, key === 'id' ? String(member) : unwrap(member)]),
  );
}

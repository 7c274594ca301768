// The floor: node:http and the driver, with a route for each workload and no check of anything.
import { randomUUID } from 'node:crypto';
import { MongoClient } from 'mongodb';
import { listen } from './listen.js';

const db = new MongoClient(process.env.MONGODB_URI, { writeConcern: { w: 'majority' } }).db(process.env.DATABASE);
const [artists, albums, genres, tracks] = ['artists', 'albums', 'genres', 'tracks'].map((name) => db.collection(name));

async function targets(collection, docs, key) {
  const found = await collection.find({ _id: { $in: [...new Set(docs.map((doc) => doc[key]))] } }).toArray();
  return new Map(found.map((doc) => [doc._id, doc]));
}

async function children(collection, parents, key, first) {
  const lists = new Map(parents.map(({ _id }) => [_id, []]));
  for (const doc of await collection
    .find({ [key]: { $in: [...lists.keys()] } }, { sort: { [key]: 1, _id: 1 } })
    .toArray()) {
    const list = lists.get(doc[key]);
    if (list.length < first) list.push(doc);
  }
  return lists;
}

const routes = {
  async one({ id }) {
    const { name, composer, milliseconds, bytes, unitPrice } = await tracks.findOne({ _id: id });
    return { id: String(id), name, composer, milliseconds, bytes, unitPrice: String(unitPrice) };
  },
  async list({ from }) {
    const page = await tracks
      .find({ milliseconds: { $gte: from } }, { sort: { milliseconds: 1, _id: 1 }, limit: 50 })
      .toArray();
    const [albumOf, genreOf] = await Promise.all([targets(albums, page, 'album'), targets(genres, page, 'genre')]);
    const artistOf = await targets(artists, [...albumOf.values()], 'artist');
    return page.map(({ name, milliseconds, album, genre }) => {
      const { title, artist } = albumOf.get(album);
      return {
        name,
        milliseconds,
        album: { title, artist: { name: artistOf.get(artist).name } },
        genre: { name: genreOf.get(genre).name },
      };
    });
  },
  async nested({ from }) {
    const page = await artists.find({ _id: { $gte: from } }, { sort: { _id: 1 }, limit: 20 }).toArray();
    const albumsOf = await children(albums, page, 'artist', 5);
    const tracksOf = await children(tracks, [...albumsOf.values()].flat(), 'album', 10);
    const album = ({ _id, title }) => ({
      title,
      tracks: tracksOf.get(_id).map(({ name, milliseconds }) => ({ name, milliseconds })),
    });
    return page.map(({ _id, name }) => ({ name, albums: albumsOf.get(_id).map(album) }));
  },
  async update({ id, bytes }) {
    const track = await tracks.findOneAndUpdate({ _id: id }, { $set: { bytes } }, { returnDocument: 'after' });
    return { name: track.name, bytes: track.bytes };
  },
  async create(input) {
    await tracks.insertOne({ _id: randomUUID(), ...input });
    return { name: input.name };
  },
};

listen((request, response) => {
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', async () => {
    const { query, variables } = JSON.parse(Buffer.concat(chunks));
    const body = JSON.stringify({ data: { result: await routes[query](variables) } });
    response
      .writeHead(200, { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) })
      .end(body);
  });
});

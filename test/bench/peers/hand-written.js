// What a careful team would write: Yoga, Pothos and DataLoader at their defaults, with one query for each level.
import { randomUUID } from 'node:crypto';
import SchemaBuilder from '@pothos/core';
import DataLoader from 'dataloader';
import { createYoga } from 'graphql-yoga';
import { MongoClient } from 'mongodb';
import { listen } from './listen.js';

const db = new MongoClient(process.env.MONGODB_URI, { writeConcern: { w: 'majority' } }).db(process.env.DATABASE);
const [artists, albums, genres, tracks] = ['artists', 'albums', 'genres', 'tracks'].map((name) => db.collection(name));

const byId = (collection) =>
  new DataLoader(async (ids) => {
    const found = new Map((await collection.find({ _id: { $in: ids } }).toArray()).map((doc) => [doc._id, doc]));
    return ids.map((id) => found.get(id) ?? null);
  });

const byParent = (collection, key) =>
  new DataLoader(async (ids) => {
    const children = new Map(ids.map((id) => [id, []]));
    const sort = { [key]: 1, _id: 1 };
    for (const doc of await collection.find({ [key]: { $in: ids } }, { sort }).toArray())
      children.get(doc[key]).push(doc);
    return [...children.values()];
  });

const builder = new SchemaBuilder({});
const [Artist, Album, Genre, Track] = ['Artist', 'Album', 'Genre', 'Track'].map((name) => builder.objectRef(name));

const children = (t, type, loader) =>
  t.field({
    type: [type],
    args: { first: t.arg.int() },
    resolve: async ({ _id }, { first }, context) => (await context[loader].load(_id)).slice(0, first),
  });

Genre.implement({ fields: (t) => ({ name: t.exposeString('name') }) });
Artist.implement({ fields: (t) => ({ name: t.exposeString('name'), albums: children(t, Album, 'albumsOf') }) });
Album.implement({
  fields: (t) => ({
    title: t.exposeString('title'),
    artist: t.field({ type: Artist, resolve: ({ artist }, _, context) => context.artist.load(artist) }),
    tracks: children(t, Track, 'tracksOf'),
  }),
});
Track.implement({
  fields: (t) => ({
    id: t.exposeID('_id'),
    name: t.exposeString('name'),
    composer: t.exposeString('composer'),
    milliseconds: t.exposeInt('milliseconds'),
    bytes: t.exposeInt('bytes'),
    unitPrice: t.string({ resolve: ({ unitPrice }) => unitPrice?.toString() }),
    album: t.field({ type: Album, resolve: ({ album }, _, context) => context.album.load(album) }),
    genre: t.field({ type: Genre, resolve: ({ genre }, _, context) => context.genre.load(genre) }),
  }),
});

builder.queryType({
  fields: (t) => ({
    track: t.field({ type: Track, args: { id: t.arg.int() }, resolve: (_, { id }, context) => context.track.load(id) }),
    tracks: t.field({
      type: [Track],
      args: { from: t.arg.int(), first: t.arg.int() },
      resolve: (_, { from, first }) =>
        tracks.find({ milliseconds: { $gte: from } }, { sort: { milliseconds: 1, _id: 1 }, limit: first }).toArray(),
    }),
    artists: t.field({
      type: [Artist],
      args: { from: t.arg.int(), first: t.arg.int() },
      resolve: (_, { from, first }) =>
        artists.find({ _id: { $gte: from } }, { sort: { _id: 1 }, limit: first }).toArray(),
    }),
  }),
});

builder.mutationType({
  fields: (t) => ({
    updateTrack: t.field({
      type: Track,
      args: { id: t.arg.int(), bytes: t.arg.int() },
      resolve: (_, { id, bytes }) =>
        tracks.findOneAndUpdate({ _id: id }, { $set: { bytes } }, { returnDocument: 'after' }),
    }),
    createTrack: t.field({
      type: Track,
      args: { name: t.arg.string(), milliseconds: t.arg.int(), album: t.arg.int(), genre: t.arg.int() },
      // It checks its references, though it can lose a race with a delete.
      resolve: async (_, input, context) => {
        const targets = await Promise.all([context.album.load(input.album), context.genre.load(input.genre)]);
        if (targets.includes(null)) throw new Error('No such album or genre.');
        const track = { _id: randomUUID(), ...input };
        await tracks.insertOne(track);
        return track;
      },
    }),
  }),
});

const context = () => ({
  artist: byId(artists),
  album: byId(albums),
  genre: byId(genres),
  track: byId(tracks),
  albumsOf: byParent(albums, 'artist'),
  tracksOf: byParent(tracks, 'album'),
});

listen(createYoga({ schema: builder.toSchema(), context }));

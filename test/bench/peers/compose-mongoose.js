// graphql-compose-mongoose on Yoga, with lean queries and its own DataLoader resolvers.
import { randomUUID } from 'node:crypto';
import { schemaComposer } from 'graphql-compose';
import { composeMongoose } from 'graphql-compose-mongoose';
import { createYoga } from 'graphql-yoga';
import mongoose from 'mongoose';
import { listen } from './listen.js';

await mongoose.connect(process.env.MONGODB_URI, { dbName: process.env.DATABASE, w: 'majority', autoIndex: false });

function define(name, fields, index = undefined) {
  const schema = new mongoose.Schema({ _id: Number, ...fields }, { versionKey: false });
  if (index) schema.index(index);
  return composeMongoose(mongoose.model(name, schema));
}

// Numbers above every seeded id, and apart from those of an earlier run.
let lastId = 1e9 + Number.parseInt(randomUUID().slice(0, 4), 16) * 1e7;

const Artist = define('Artist', { name: String });
const Album = define('Album', { title: String, artist: { type: Number, index: true } });
const Genre = define('Genre', { name: String });
const Track = define(
  'Track',
  {
    _id: { type: Number, default: () => ++lastId },
    name: String,
    composer: String,
    milliseconds: Number,
    bytes: Number,
    unitPrice: mongoose.Schema.Types.Decimal128,
    album: { type: Number, index: true },
    genre: Number,
  },
  { milliseconds: 1, _id: 1 },
);

const lean = { lean: true };

function refer(type, name, key, target) {
  type.addRelation(name, {
    resolver: () => target.mongooseResolvers.dataLoader(lean),
    prepareArgs: { _id: (source) => source[key] },
    projection: { [key]: true },
  });
}

function list(type, name, key, child) {
  type.addRelation(name, {
    resolver: () => child.mongooseResolvers.findMany(lean),
    prepareArgs: { filter: (source) => ({ [key]: source._id }) },
    projection: { _id: true },
  });
}

refer(Track, 'itsAlbum', 'album', Album);
refer(Track, 'itsGenre', 'genre', Genre);
refer(Album, 'itsArtist', 'artist', Artist);
list(Artist, 'albums', 'artist', Album);
list(Album, 'tracks', 'album', Track);

schemaComposer.Query.addFields({
  track: Track.mongooseResolvers.findById(lean),
  tracks: Track.mongooseResolvers.findMany({ ...lean, suffix: 'Root' }),
  artists: Artist.mongooseResolvers.findMany({ ...lean, suffix: 'Root' }),
});
schemaComposer.Mutation.addFields({
  updateTrack: Track.mongooseResolvers.updateById(),
  createTrack: Track.mongooseResolvers.createOne(),
});

listen(createYoga({ schema: schemaComposer.buildSchema() }));

import type { ExecutionArgs } from 'graphql';
import { changeCursor } from '../../records/watch/watch.ts';
import type { RequestContext } from '../context.ts';
import { CHANGE_CURSOR, type QueryRoot } from '../schema/subscriptions.ts';

/** Fields are resolved side by side, so `_changeCursor` is taken before any of them starts. Its field reports a failure. */
export function takeChangeCursor(args: ExecutionArgs): Promise<void> | undefined {
  const { records } = args.contextValue as RequestContext;
  // A very large document is parsed without its text, and may then hold anything.
  if (!records || args.document.loc?.source.body.includes(CHANGE_CURSOR) === false) return undefined;
  const root: QueryRoot = { changeCursor: changeCursor(records.access) };
  args.rootValue = root;
  return root.changeCursor.then(ignore, ignore);
}

function ignore(): void {}

import { ApiError, refusal } from '../../base/errors.ts';
import type { Draft } from '../../model/drafts/draft.ts';
import type { Touches } from '../../model/drafts/touches.ts';
import { entityNamed, type Model } from '../../model/model.ts';
import type { Change } from '../../plan/change.ts';
import type { Filter } from '../../plan/filter.ts';
import { Succession } from '../../plan/succession.ts';
import type { Proposal } from '../proposal.ts';
import { findGains } from './gains.ts';

/** Someone who edits a model under a role. */
export interface RoleHolder {
  readonly role: string;
  /** The records that they read, of an entity of `model`. */
  visible(model: Model, entity: string): Filter;
}

export function mayNotCustomize(): ApiError {
  return new ApiError('FORBIDDEN', "Only the admin key, a tenant's owner and a role with _customize may do this.");
}

/** Holds a role's edits to what the role may do and see already. */
export class Customizer {
  /** The first could bring removed data back, and the second fields that the role cannot see. */
  readonly forbidden = ['renamedFrom', 'implements'];
  readonly #holder: RoleHolder;
  readonly #role: Model;

  constructor(holder: RoleHolder, { roles }: Model) {
    const role = roles.get(holder.role);
    if (!role?.mayCustomize) throw mayNotCustomize();
    this.#holder = holder;
    this.#role = role;
  }

  hide(draft: Draft): void {
    for (const entity of draft.entities) {
      const read = entity.was && entityNamed(this.#role, entity.was.name)?.grants.read;
      entity.isHidden = !read;
      for (const field of entity.fields) field.isHidden = !(field.was && read?.fields.has(field.was));
    }
  }

  /** Gives the proposal with what the role may be told of it, or else refuses it. */
  vouchFor(proposal: Proposal, draft: Draft, touches: Touches): Proposal {
    const { before, after, changes } = proposal;
    const succession = new Succession(before, after);
    const issues = findGains(succession, this.#holder.role).map(({ entity, field, message }) => {
      const { field: part } = draft.locate(['entities', entity.declared, 'fields', field.declared]);
      return { path: touches.pathOf(part), rule: 'role', message };
    });
    for (const part of draft.entities) {
      const read = part.isRemoved && part.was && entityNamed(this.#role, part.was.name)?.grants.read;
      if (read && (read.where !== undefined || part.fields.some(({ isHidden }) => isHidden)))
        issues.push({ path: touches.pathOf(part), rule: 'role', message: 'this role does not read all of it.' });
    }
    if (issues.length) throw refusal('FORBIDDEN', issues);

    const hidden = this.#hiddenIn(succession);
    const knows = (path: string): boolean => {
      const [entity = '', keys = ''] = path.split(/\.(.*)/s);
      return !hidden.has(entity) && keys.split('+').every((key) => !hidden.has(`${entity}.${key.split('.')[0]}`));
    };
    // A change to an entity may name an index's fields, or an inverse.
    const isTold = ({ kind, path, description }: Change): boolean =>
      !kind.endsWith('_ROLE') && description.split(/\W+/).every((word) => knows(`${path}.${word}`));
    const records = (entity: string): Filter => this.#holder.visible(before.model, entity);
    return { ...proposal, sight: { changes: changes.filter(isTold), knows, records } };
  }

  /** As `Entity` and `Entity.member`, under the entity's next name. */
  #hiddenIn(succession: Succession): Set<string> {
    const hidden = new Set<string>();
    for (const entity of succession.before.model.entities) {
      const { name } = succession.entity(entity) ?? entity;
      const seen = entityNamed(this.#role, entity.name);
      if (!seen?.grants.read) hidden.add(name);
      for (const field of entity.fields.all) if (!seen?.fields.has(field)) hidden.add(`${name}.${field.name}`);
      for (const inverse of entity.inverses)
        if (!seen?.inverses.some((each) => each.name === inverse.name)) hidden.add(`${name}.${inverse.name}`);
    }
    return hidden;
  }
}

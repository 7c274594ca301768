import type { Field } from '../../../fields/field.ts';
import type { Place } from '../../faults.ts';

/** What a field stands inside. */
export interface Enclosure {
  readonly isNested?: boolean;
  readonly isInList?: boolean;
  readonly isInUnion?: boolean;
}

/** Refuses options that are each right, but cannot hold together. */
export function checkFieldRules(field: Field, enclosure: Enclosure, place: Place): void {
  const refuse = (when: unknown, option: string, message: string): void => {
    if (when) place.at(option).fault(message);
  };
  const { list, minItems, maxItems } = field;
  refuse(!list && minItems !== undefined, 'minItems', 'only a list has items. Add "list: true".');
  refuse(!list && maxItems !== undefined, 'maxItems', 'only a list has items. Add "list: true".');
  refuse((minItems ?? 0) > (maxItems ?? Number.POSITIVE_INFINITY), 'minItems', 'it is above maxItems. Swap them.');
  refuse(
    field.immutable && (enclosure.isInList || enclosure.isInUnion),
    'immutable',
    'a list or union is replaced whole, so one member cannot be kept. Make the list or union immutable instead.',
  );
  if (field.reference?.onDelete !== 'setNull') return;
  const fix = 'Choose restrict or cascade.';
  refuse(field.required && !list, 'onDelete', `setNull would leave a required reference with no value. ${fix}`);
  refuse(minItems, 'onDelete', `setNull could leave fewer than minItems. ${fix}`);
}

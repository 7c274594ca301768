import type { Field } from '../../../fields/field.ts';
import type { FieldType } from '../../../fields/field-type.ts';
import type { Definition, FIELD_OPTIONS, OptionsOf } from '../../options.ts';
import type { FieldList } from './gather-fields.ts';

/** A field whose type is known and whose options are each well formed. */
export interface FieldOutline extends Omit<Definition, 'value'> {
  readonly type: FieldType;
  readonly options: OptionsOf<typeof FIELD_OPTIONS> & Record<string, unknown>;
  readonly isVariant?: boolean;
  readonly nullableIn?: Field['nullableIn'];
  /** What its repeats say of its members or variants. */
  readonly repeatedMembers?: readonly FieldList[];
}

import { checked } from '../base/issues.ts';
import { KeyTable } from '../base/keys.ts';
import { parseBoolean } from '../fields/boolean.ts';
import { expected, Misfit } from '../fields/field-type.ts';

type Parse<T> = (text: string) => T | Misfit;
type Parsed<Options> = { [Name in keyof Options]?: Options[Name] extends Parse<infer T> ? T : never };

export const TEXT: Parse<string> = (text) => text;

/** On when it is named with no value. */
export const SWITCH: Parse<boolean> = (text) => !text || parseBoolean(text);

export function oneOf<const Word extends string>(...words: Word[]): Parse<Word> {
  return (text) => words.find((word) => word === text.toLowerCase()) ?? expected(words.join(' or '), text);
}

/** Reads options from a query string, by fold: `skip-bad` is `skipBad`. */
export function readQuery<Options extends Record<string, Parse<unknown>>>(
  search: string,
  options: Options,
): Parsed<Options> {
  const given = Object.fromEntries(new URLSearchParams(search));
  const entries = checked((issues) =>
    [...KeyTable.of(Object.keys(options)).match(given, [], issues, 'parameter')].map(([name, text]) => {
      const value = options[name]?.(String(text));
      if (value instanceof Misfit) issues.add([name], value.rule, value.message);
      return [name, value];
    }),
  );
  return Object.fromEntries(entries);
}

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
  const names = KeyTable.of(Object.keys(options));
  const parsed = new Map<string, unknown>();
  checked((issues) => {
    for (const [written, text] of new URLSearchParams(search)) {
      const name = names.find(written, [written], issues, 'parameter');
      if (name === undefined) continue;
      const value = parsed.has(name) ? new Misfit('give it once.', 'duplicate') : options[name]?.(text);
      if (value instanceof Misfit) issues.add([name], value.rule, value.message);
      parsed.set(name, value);
    }
  });
  return Object.fromEntries(parsed) as Parsed<Options>;
}

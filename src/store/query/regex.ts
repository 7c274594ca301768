import type { TextTest } from '../../plan/filter.ts';

/** A regular expression that takes `text` literally. It ends in `\z`, since `$` would also match before a newline. */
export function literalRegex(test: TextTest, text: string, ignoreCase: boolean): { regex: string; options: string } {
  const escaped = text.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&').replaceAll('\0', '\\x00');
  const start = test === 'equals' || test === 'startsWith' ? '^' : '';
  const end = test === 'equals' || test === 'endsWith' ? '\\z' : '';
  return { regex: start + escaped + end, options: ignoreCase ? 'i' : '' };
}

/** The text with which every match of a `literalRegex` begins, if there is one. */
export function literalStart(regex: string, options: string): string | undefined {
  if (options || !regex.startsWith('^')) return undefined;
  return regex.slice(1).replace(/\\(x00|z|.)/gs, (_, sign: string) => ({ x00: '\0', z: '' })[sign] ?? sign);
}

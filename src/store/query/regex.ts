import type { TextTest } from '../../plan/filter.ts';

/** A regular expression that takes `text` literally. It ends in `\z`, since `$` would also match before a newline. */
export function literalRegex(test: TextTest, text: string, ignoreCase: boolean): { regex: string; options: string } {
  const escaped = text.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&').replaceAll('\0', '\\x00');
  const start = test === 'equals' || test === 'startsWith' ? '^' : '';
  const end = test === 'equals' || test === 'endsWith' ? '\\z' : '';
  return { regex: start + escaped + end, options: ignoreCase ? 'i' : '' };
}

// A rule or a `set` may name the time, wherever it may name a claim.

/** A model is checked at this instant. It is no midnight, which a `date` would take for a day. */
export const SOME_INSTANT = 1;

export function isClock(value: unknown): value is '$now' | '$today' {
  return value === '$now' || value === '$today';
}

/** What `$now` or `$today` stands for at an instant, in UTC. Any other value stands for itself. */
export function atInstant(value: unknown, now: number): unknown {
  if (!isClock(value)) return value;
  const instant = new Date(now).toISOString();
  return value === '$now' ? instant : instant.slice(0, instant.indexOf('T'));
}

export function readsClock(rule: unknown): boolean {
  return typeof rule === 'object' && rule !== null ? Object.values(rule).some(readsClock) : isClock(rule);
}

export function clockMisfit(name: string): string {
  return `${name} does not fit here. $now fits a datetime, and $today a date or a datetime.`;
}

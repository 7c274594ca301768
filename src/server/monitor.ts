import { randomUUID } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import type { Exchange, Summary } from '../base/exchange.ts';
import type { Log } from '../base/log.ts';

const REQUEST_ID = /^[\w.:=-]{1,128}$/;
const LONGEST_NAME = 100;
// The other metrics matter most while MongoDB is away.
const LONGEST_READ_MS = 1_000;
const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

/** One request, or one operation on a WebSocket. As a `Log`, it adds its id and tenant to each entry. */
export class Trace implements Log {
  readonly requestId: string;
  readonly summary: Summary = {};
  readonly startedAt = performance.now();
  /** From a fixed list, never from the request's path: it becomes a label. */
  readonly route: string;
  /** Set only once the caller is let in, so that a stranger's text never reaches the log. */
  tenant: string | undefined;
  role: string | undefined;
  readonly #log: Log;

  constructor(route: string, requestId: string, log: Log) {
    this.route = route;
    this.requestId = requestId;
    this.#log = log;
  }

  info(fields: object, message: string): void {
    this.#log.info(this.#stamped(fields), message);
  }

  warn(fields: object, message: string): void {
    this.#log.warn(this.#stamped(fields), message);
  }

  error(fields: object, message: string): void {
    this.#log.error(this.#stamped(fields), message);
  }

  #stamped(fields: object): object {
    return { requestId: this.requestId, tenant: this.tenant, role: this.role, route: this.route, ...fields };
  }
}

/** One replica's request log and metrics. No label holds a tenant or a caller's text, so the series stay few. */
export class Monitor {
  readonly #log: Log;
  readonly #registry = new Registry();
  readonly #requests = new Counter({
    name: 'tenantql_requests_total',
    help: 'Requests that have ended, by route, HTTP status and the code of their first error.',
    labelNames: ['route', 'status', 'code'],
    registers: [this.#registry],
  });
  readonly #durations = new Histogram({
    name: 'tenantql_request_duration_seconds',
    help: 'From the start of a request to the end of its response. Subscriptions are left out.',
    labelNames: ['route'],
    buckets: SECONDS,
    registers: [this.#registry],
  });
  #watchesProcess = false;

  constructor(log: Log) {
    this.#log = log;
  }

  /** Adds a figure that is read at each scrape. One that fails or is slow to come keeps its last value. */
  gauge(name: string, help: string, read: () => number | Promise<number>): void {
    const collect = async (): Promise<void> => {
      const figure = read();
      if (typeof figure === 'number') return gauge.set(figure);
      const setting = figure.then((value) => gauge.set(value)).catch(() => {});
      await Promise.race([setting, sleep(LONGEST_READ_MS, undefined, { ref: false })]);
    };
    const gauge: Gauge = new Gauge({ name, help, registers: [this.#registry], collect });
  }

  /** The same, for a figure that only rises. */
  counter(name: string, help: string, read: () => number): void {
    const collect = (): void => {
      counter.reset();
      counter.inc(read());
    };
    const counter: Counter = new Counter({ name, help, registers: [this.#registry], collect });
  }

  /** A proxy's `X-Request-Id` is kept, so that its log and this one can be joined. */
  begin(route: string, { 'x-request-id': given }: IncomingHttpHeaders = {}): Trace {
    return new Trace(route, typeof given === 'string' && REQUEST_ID.test(given) ? given : randomUUID(), this.#log);
  }

  end(trace: Trace, status: number, method?: string): void {
    const { route, summary } = trace;
    const { operation, name, code } = summary;
    const ms = performance.now() - trace.startedAt;
    this.#requests.inc({ route, status, code: code ?? '' });
    if (operation !== 'subscription') this.#durations.observe({ route }, ms / 1000);
    const durationMs = Math.round(ms * 10) / 10;
    trace.info({ method, operation, name: name?.slice(0, LONGEST_NAME), status, code, durationMs }, 'Request.');
  }

  async sendMetrics(exchange: Exchange): Promise<void> {
    // The process's monitors can never be stopped, so a server that nobody scrapes does not start them.
    if (!this.#watchesProcess) collectDefaultMetrics({ register: this.#registry });
    this.#watchesProcess = true;
    exchange.send(200, this.#registry.contentType, await this.#registry.metrics());
  }
}

import { STATUS_CODES } from 'node:http';
import { ApiError, HTTP_STATUS } from './errors.ts';
import type { Exchange } from './exchange.ts';

/** An error as RFC 9457 has it, with the `code` and `issues` that GraphQL would give. */
export function problemOf({ message, code, issues, committed }: ApiError, status: number = HTTP_STATUS[code]): object {
  return { title: STATUS_CODES[status], status, detail: message, code, issues, ...committed };
}

export function sendProblem(exchange: Exchange, error: ApiError, status: number = HTTP_STATUS[error.code]): void {
  exchange.summary.code = error.code;
  exchange.send(status, 'application/problem+json', JSON.stringify(problemOf(error, status)));
}

/** Whether the request has one of these methods. If not, it has been answered. */
export function allowMethods(exchange: Exchange, methods: readonly string[]): boolean {
  const { method = '' } = exchange.request;
  if (methods.includes(method)) return true;
  exchange.response.setHeader('allow', methods.join(', '));
  sendProblem(exchange, new ApiError('BAD_USER_INPUT', `This path takes ${methods.join(', ')}, not ${method}.`), 405);
  return false;
}

/** The part of a pino logger that the product uses. Entries never hold a record's values or a credential. */
export interface Log {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

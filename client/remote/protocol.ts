import type { ErrorCode } from '../../core/common/errors.js';
import type { Bakewave } from '../index.js';

// What passes between the gateway and its clients. A request is `POST api/v1/METHOD`, and its body is the JSON list of
// that method's arguments.

export const API = 'api/v1/';
/** A client that accepts this type gets one `Message` on each line. Blank lines keep the connection open. */
export const LINES = 'application/x-ndjson';
/** The body of `import` is the file, so its arguments go in this header, percent-encoded. */
export const ARGUMENTS_HEADER = 'bakewave-arguments';
/** The task queue that the caller chose, percent-encoded. */
export const TASK_QUEUE_HEADER = 'bakewave-task-queue';
/** One request waits this long at most, so that the caller's token is checked again. */
export const LONGEST_WAIT_MS = 45_000;

export type Method = Exclude<keyof Bakewave, 'close'>;

export interface Failure {
  code: ErrorCode | 'internal';
  message: string;
  /** The last known status of what the request was about. */
  status?: { id: string };
}

/** An answer ends with its `result` or its `error`. */
export type Message =
  { waiting: string } | { outage: string | null } | { value: unknown } | { result: unknown } | { error: Failure };

/** The answer to `hello`, which a client sends first. */
export interface Greeting {
  methods: Method[];
}

/** The answer to `auth/device`, which starts the device flow. */
export interface DeviceCode {
  issuer: string;
  deviceCode: string;
  userCode: string;
  url: string;
  intervalMs: number;
  expiresInMs: number;
}

/** The answer to `auth/token`, and what `bakewave login` stores. */
export interface Login {
  name: string;
  issuer: string;
  token: string;
  expiresInMs: number;
  refreshToken?: string;
}

/** The answer to `auth/token` while the person has not finished signing in. */
export interface Pending {
  pending: 'wait' | 'slow-down';
}

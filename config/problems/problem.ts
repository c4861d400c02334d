import { clip, plainLine } from '../../core/common/text.js';
import { redact } from '../../io/redaction/secrets.js';

const MOST_SHOWN = 100;

/** Where something was written. What a TypeScript module exports has no line. */
export interface Origin {
  file: string;
  line?: number;
}

export interface Problem extends Origin {
  /** Such as `checks[0].url`. */
  path?: string;
  /** What is wrong, and how to fix it. */
  message: string;
  /** A remote registry did not answer, and may later. */
  retry?: boolean;
}

/** Thrown when a file cannot be made into a value at all. */
export class Unreadable extends Error {
  constructor(readonly problems: Problem[]) {
    super(formatProblems(problems));
  }

  static at(origin: Origin, message: string): Unreadable {
    return new Unreadable([{ ...origin, message }]);
  }
}

export function formatProblem({ file, line, path, message }: Problem): string {
  return plainLine(redact(`${file}${line === undefined ? '' : `:${line}`}: ${path ? `${path}: ` : ''}${message}`));
}

export function formatProblems(problems: Problem[]): string {
  const more = problems.length > MOST_SHOWN ? [`and ${problems.length - MOST_SHOWN} more`] : [];
  return [...problems.slice(0, MOST_SHOWN).map(formatProblem), ...more].join('\n');
}

export function quote(value: unknown): string {
  return clip(redact(JSON.stringify(value)), 80);
}

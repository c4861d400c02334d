import type { Origin, Problem } from './problem.js';

export type Mapping = Record<string, unknown>;

/** For each map or list that was read from a file: where each of its entries was written. */
export const origins = new WeakMap<object, Map<string | number, Origin>>();

export interface Report {
  problems: Problem[];
  warnings: Problem[];
  /** The files and addresses that the pipeline's own file has led to. */
  followed?: string[];
}

/** A value that knows where it was written, through anchors and `extends`, so that a problem can point at it. */
export class ConfigNode {
  constructor(
    readonly value: unknown,
    readonly origin: Origin,
    readonly report: Report,
    readonly path = '',
  ) {}

  get given(): boolean {
    return this.value !== undefined;
  }

  /** A key that is not there has the origin of the map that lacks it. */
  at(key: string | number): ConfigNode {
    const { value, origin, report, path } = this;
    const below = typeof key === 'number' ? `${path}[${key}]` : `${path}${path && '.'}${key}`;
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) {
      return new ConfigNode(undefined, origin, report, below);
    }
    return new ConfigNode(Reflect.get(value, key), origins.get(value)?.get(key) ?? origin, report, below);
  }

  items(): ConfigNode[] {
    return Array.isArray(this.value) ? this.value.map((_, index) => this.at(index)) : [];
  }

  keys(): string[] {
    return isMapping(this.value) ? Object.keys(this.value) : [];
  }

  refuse(message: string): void {
    this.report.problems.push(this.about(message));
  }

  warn(message: string): void {
    this.report.warnings.push(this.about(message));
  }

  private about(message: string): Problem {
    return { ...this.origin, ...(this.path && { path: this.path }), message };
  }
}

export function isMapping(value: unknown): value is Mapping {
  return Object.prototype.toString.call(value) === '[object Object]';
}

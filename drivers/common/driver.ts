import type * as z from 'zod';
import type { Cell } from '../../core/plan/types.js';

/**
 * What every driver has. Its schema is a strict object of the driver's own keys, and its output is JSON. A driver is
 * given that output with the templates filled in for one cell. Validation loads every driver, so each imports its SDK
 * only when it is first used.
 */
export interface Driver<Settings> {
  schema: z.ZodType<Settings> & { shape: z.ZodRawShape };
}

export interface DriverContext {
  pipeline: string;
  rollout: string;
  /** The pipeline file's folder. */
  dir: string;
  /** The variables that the pipeline names as secrets. A child process inherits these, and no other pipeline's. */
  secrets?: readonly string[];
  /** Aborts when the work is cancelled or its time is up. */
  signal: AbortSignal;
}

export interface CellContext extends DriverContext {
  cell: Cell;
  /** The target's name, if it has one. */
  target?: string;
  /** Some wave of the pipeline has `steps`, so a pause that the platform makes before a step is bakewave's to end. */
  usesSteps?: boolean;
  /** One line of progress for the worker's log. The latest is also quoted when the time runs out. */
  log: (line: string) => void;
}

/** The driver for a type that a validated pipeline names. A snapshot can outlive a downgrade, so the type may be unknown. */
export function driverFor<Row>(table: Readonly<Record<string, Row>>, type: string): Row {
  const found = Object.hasOwn(table, type) ? table[type] : undefined;
  if (found === undefined) throw new Error(`this worker has no driver of type "${type}"; upgrade it`);
  return found;
}

export const LIMITS = {
  /** Cells in a registry. */
  cells: 10_000,
  /** Cells that deploy at once. */
  parallel: 500,
  /** Traffic steps in one wave. */
  steps: 100,
  /** Lanes in one wave. */
  lanes: 100,
  /** People whom one approval needs. */
  approvers: 10,
  /** Bytes in one file, or in a fetched registry once it is unpacked. */
  fileBytes: 5 * 1024 * 1024,
  /** Levels of nesting. */
  nesting: 32,
  /** Values in one file, with every alias written out. */
  values: 500_000,
  /** Characters in one file, with every alias written out. */
  expandedCharacters: 20_000_000,
  /** Files in a chain of `extends`. */
  extendsDepth: 10,
  /** Characters in a name or an id. */
  nameLength: 128,
  /** Milliseconds between two readings. This limit is a minimum. */
  shortestIntervalMs: 50,
  /** Milliseconds to fetch a registry, or to run a TypeScript module. */
  loadMs: 20_000,
} as const;

export const TOO_LARGE = `is over the limit of ${LIMITS.fileBytes / 1024 / 1024} MB for one file`;
export const TOO_DEEP = `is nested deeper than the limit of ${LIMITS.nesting} levels; flatten it`;

// The results of `export`, `import` and `rename`. These are what `--json` prints.

export interface Exported {
  file: string;
  pipelines: {
    pipeline: string;
    /** The rollouts that were running or queued. The file does not hold them. */
    openRollouts: string[];
  }[];
}

export interface Imported {
  /** When the file was written. */
  exportedAt: string;
  pipelines: ImportedPipeline[];
}

export interface ImportedPipeline {
  /** `*` stands for the pins, and for the freezes that were set with `--all`. */
  pipeline: string;
  /**
   * `imported`: the pipeline has the file's record.
   * `merged`: the pipeline had rollouts of its own, so its cells and good releases stay, and the file's entries were added.
   * `unchanged`: the pipeline already had everything in the file, and nothing newer.
   * `left-alone`: the pipeline has newer data.
   * `busy`: a rollout is open, so the import has to be repeated later.
   */
  result: 'imported' | 'merged' | 'unchanged' | 'left-alone' | 'busy';
  /** What was done and what was left alone, in a sentence. */
  message: string;
}

export * from './client/index.js';
export { backtest, type BacktestOptions } from './operations/backtest/index.js';
export type { BacktestCheck, BacktestResult, BacktestStart } from './core/backtest/result.js';
export type { RecordEntry } from './core/protocol/record.js';
export type { PipelineStats } from './core/record/stats.js';
export { defineCells, definePipeline } from './config/schema/define.js';
export type { CellBuild, Changes, CommitSpread, SourceCommit } from './core/protocol/source.js';
export type { Exported, Imported, ImportedPipeline } from './core/protocol/transfer.js';
export type { CellView, FleetView, Preview } from './core/protocol/lookups.js';
export type { HistoryEntry, PipelineHistory, PipelineStatus } from './core/protocol/pipeline.js';
export {
  type AuditEntry,
  type CellState,
  type CellStatus,
  type CheckSummary,
  type Command,
  type Ending,
  hasEnded,
  type RolloutEvent,
  type RolloutKind,
  type RolloutState,
  type RolloutStatus,
  type WaveState,
  type WaveStatus,
  type StepStatus,
} from './core/protocol/status.js';
export type { Freeze, FreezeScope, FreezesAndPins, Pin } from './core/protocol/freezes.js';

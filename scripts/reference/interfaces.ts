import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { parse } from 'yaml';
import { COMMAND_HELP, GENERAL_HELP } from '../../cli/help.js';
import { addCommands } from '../../cli/program.js';
import { code, page, table } from './markdown.js';
import { declarations } from './source.js';

const STATUS = 'core/protocol/status.ts';
const FREEZES = 'core/protocol/freezes.ts';
const ROLLOUT = 'core/protocol/rollout.ts';
const COMMANDS = 'core/protocol/commands.ts';
const LOOKUPS = 'core/protocol/lookups.ts';

export function interfacePages(): Record<string, string> {
  return { 'cli.md': cliPage(), 'action.md': actionPage(), 'library.md': libraryPage(), 'json.md': jsonPage() };
}

function cliPage(): string {
  const program = new Command('bakewave');
  addCommands(program, () => undefined);
  const help = program.createHelp();
  const asText = (text) => text && `\`\`\`text${text}\n\`\`\``;
  const sections = program.commands.flatMap((command) => [
    `## ${command.name()}`,
    `${code(`bakewave ${help.subcommandTerm(command).replace(' [options]', '')}`)}: ${command.description()}.`,
    flagTable(command),
    asText(COMMAND_HELP[command.name()]),
  ]);
  return page(
    'The command line',
    'cli/',
    '## Options of every command',
    flagTable(program),
    asText(GENERAL_HELP),
    ...sections,
  );
}

function flagTable({ options }: Command): string | false {
  const rows = options
    .filter(({ hidden }) => !hidden)
    .map(({ flags, envVar, defaultValue, mandatory, description, argChoices }) => [
      code(flags),
      envVar ? code(envVar) : '',
      mandatory ? 'required' : defaultValue === undefined ? '' : code(defaultValue),
      description + (argChoices ? `: ${argChoices.map(code).join(', ')}` : ''),
    ]);
  const headings = ['flag', 'variable', 'default', 'meaning'];
  const used = (row: string[]): string[] => row.filter((_, column) => rows.some((each) => each[column]));
  return rows.length > 0 && table(used(headings), rows.map(used));
}

function actionPage(): string {
  const { description, inputs, outputs } = parse(readFileSync('action.yml', 'utf8'));
  const defaultOf = (input) => (input.required ? 'required' : input.default ? code(input.default) : '');
  return page(
    'The GitHub Action',
    'action.yml',
    `${description} [The guide](../guides/github-actions.md) has example workflows.`,
    table(
      ['input', 'default', 'meaning'],
      Object.entries(inputs).map(([name, input]) => [code(name), defaultOf(input), input.description]),
    ),
    table(
      ['output', 'holds'],
      Object.entries(outputs).map(([name, output]) => [code(name), output.description]),
    ),
  );
}

function libraryPage(): string {
  return page(
    'The library',
    'the types',
    '[The scripting guide](../guides/scripting.md) has examples, and [the JSON page](json.md) describes the values that these methods return.',
    '## `connect(options)`',
    'Returns a `Bakewave` client. Call `close()` when you have finished with it.',
    declarations('temporal/settings.ts', 'ConnectOptions'),
    declarations(
      'client/index.ts',
      'Bakewave',
      'Reasoned',
      'StartOptions',
      'DeployOptions',
      'RollbackOptions',
      'CatchUpOptions',
      'OverrideOptions',
    ),
    declarations(ROLLOUT, 'RolloutRequest', 'Attribution', 'ExpectedQueue'),
    declarations('client/wait/follow.ts', 'WatchOptions'),
    declarations('client/read/list.ts', 'ListOptions'),
    declarations('core/pipeline/record/read-history.ts', 'HistoryOptions'),
    declarations('client/record/selection.ts', 'RecordOptions'),
    declarations('client/freezes.ts', 'FreezeOptions', 'UnfreezeOptions', 'PinOptions'),
    '## Errors',
    declarations('core/common/errors.ts', 'ErrorCode'),
    '## `backtest(path, options)`',
    declarations('operations/backtest/index.ts', 'BacktestOptions'),
    '## `startWorker(options)`',
    declarations('worker.ts', 'WorkerOptions', 'RunningWorker'),
    declarations('worker/log.ts', 'LogOptions'),
    '## Signals and updates',
    declarations(COMMANDS, 'CommandInput'),
    declarations(FREEZES, 'FreezeInput', 'PinInput'),
  );
}

function jsonPage(): string {
  return page(
    'JSON',
    'the types',
    'These types describe what `--json` prints and what the library returns. On an error, `--json` prints `{ "error": { "code", "message" } }`, together with the last known status if there is one.',
    '## `deploy`, `rollback`, `catch-up`, `status` and `watch`',
    declarations(
      STATUS,
      'RolloutStatus',
      'RolloutState',
      'ENDINGS',
      'Ending',
      'BlockedBy',
      'WaveStatus',
      'StepStatus',
      'WaveState',
      'Script',
      'CellStatus',
      'CellState',
      'FailureStatus',
      'AuditEntry',
      'RolloutEvent',
    ),
    declarations('core/plan/types.ts', 'RolloutKind'),
    declarations('core/checks/summary.ts', 'CheckSummary'),
    declarations('core/checks/reading.ts', 'Result'),
    ...[
      '## `approve`, `pause`, `abort` and the other operator commands',
      declarations('client/commands.ts', 'Receipt'),
      declarations(COMMANDS, 'CommandReply'),
    ],
    ...['## `list`', declarations('client/read/list.ts', 'RolloutSummary'), declarations(ROLLOUT, 'RolloutMemo')],
    ...['## `cells`', declarations(LOOKUPS, 'FleetView', 'CellView')],
    ...[
      '## `history`',
      declarations(
        'core/protocol/pipeline.ts',
        'PipelineHistory',
        'HistoryEntry',
        'HistoryMove',
        'PipelineStatus',
        'PipelineAuditEntry',
      ),
    ],
    ...[
      '## `freezes`',
      declarations('client/read/freezes.ts', 'FreezeList'),
      declarations(FREEZES, 'FreezesAndPins', 'Freeze', 'FreezeScope', 'Pin', 'Term'),
    ],
    ...[
      '## `audit`',
      declarations('client/record/audit.ts', 'Audit'),
      declarations('core/protocol/record.ts', 'RecordEntry'),
    ],
    ...[
      '## `stats`',
      declarations('client/record/stats.ts', 'Stats'),
      declarations('core/record/stats.ts', 'PipelineStats', 'DeliveryMetrics'),
    ],
    ...['## `--dry-run`', declarations(LOOKUPS, 'Preview')],
    ...['## `bootstrap`', declarations('core/protocol/bootstrap.ts', 'BootstrapStatus')],
    ...['## `plan`', declarations('config/plan.ts', 'Plan', 'PlannedWave', 'PlannedStep')],
    ...[
      '## `report`',
      'The command prints `file`, the path that it wrote, instead of `html`.',
      declarations('client/read/report.ts', 'Report'),
    ],
    ...['## `setup`', declarations('client/setup.ts', 'Registration')],
    ...['## `backtest`', declarations('core/backtest/result.ts', 'BacktestResult', 'BacktestCheck', 'BacktestStart')],
    ...['## Notice', declarations('core/protocol/notice.ts', 'Notice', 'StageReach', 'PipelineNotice')],
    declarations('core/plan/types.ts', 'DEFAULT_EVENTS', 'NOTICE_EVENTS'),
  );
}

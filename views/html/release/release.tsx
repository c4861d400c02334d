import type { ComponentChildren, VNode } from 'preact';
import type { Evidence } from '../../../core/checks/evidence.js';
import { comparisonOf } from '../../../core/checks/judge.js';
import { utc } from '../../../core/common/text.js';
import { listParts } from '../../../core/plan/parts.js';
import { hasEnded, type RolloutStatus } from '../../../core/protocol/status.js';
import { describe } from '../../describe.js';
import { shortParts } from '../../names.js';
import * as words from '../../words.js';
import { type TimeAxis, timeAxis } from '../axes.js';
import { Badge, Note, OutsideLink, Prose } from '../parts.js';
import { Plot } from '../plot.js';
import { AuditTable, type CellExtras, CellTable, EventTable, ReadingTable, Waves } from './tables.js';
import { Timeline } from './timeline.js';

interface Props extends CellExtras {
  status: RolloutStatus;
  evidence: Evidence;
  /**
   * The current time, for a live page. `asOf` does not advance while no cell is watched, as in a queue or a rollback.
   */
  now?: string;
  buttons?: ComponentChildren;
  /** The address of another rollout's page. Without it, that is its page in the Temporal UI. */
  addressOf?: (rollout: string) => string;
}

/** All that is known of a rollout. The board shows it live, with its buttons and links, and the report saves it. */
export function Release({ status, evidence, now = status.asOf, buttons, addressOf, ...extras }: Props): VNode {
  const axis = timeAxis(status, evidence);
  return (
    <>
      <Verdict status={{ ...status, asOf: now }}>
        <Undone status={status} addressOf={addressOf} />
        {buttons}
      </Verdict>
      <h2>Waves</h2>
      <section>
        <Timeline status={status} axis={axis} />
        <Waves status={status} />
      </section>
      <h2>Checks</h2>
      <Checks status={status} evidence={evidence} axis={axis} />
      <h2>Cells</h2>
      <section>
        <CellTable status={status} {...extras} />
      </section>
      <h2>Audit trail</h2>
      <section>
        <AuditTable status={status} />
      </section>
      <h2>Events</h2>
      <section>
        <EventTable status={status} />
      </section>
    </>
  );
}

function Verdict({ status, children }: { status: RolloutStatus; children: ComponentChildren }): VNode {
  const { state, warnings, commit, commitUrl, afterwards } = status;
  const { tone, subject, reason, failure, isOver, elapsed, cells, link } = describe(status);
  const facts: Record<string, ComponentChildren> = {
    Rollout: status.id,
    Commit: (commit ?? commitUrl) && (
      <OutsideLink to={commitUrl}>{(commit ?? status.artifact).replace(/^https?:.*\/(?=.)/, '')}</OutsideLink>
    ),
    Targets: status.targets?.join(', then '),
    Parts: status.parts && (
      <span title={listParts(status.parts).join('\n')}>{shortParts(status.parts).join(', ')}</span>
    ),
    Started: utc(status.startedAt),
    [isOver ? 'Took' : 'So far']: elapsed,
    Cells: cells || 'none',
    History: link && <OutsideLink to={link}>Temporal UI</OutsideLink>,
  };
  const hasFailedLate = state === 'succeeded' && afterwards?.state === 'failed';
  return (
    <header class={`summary ${hasFailedLate ? 'bad' : tone}`}>
      <Badge state={hasFailedLate ? 'failed-late' : state} />
      <h1>{subject}</h1>
      <p class="reason">
        <Prose text={reason} />
      </p>
      {failure && <Note tone="bad" label="Failure" text={failure} />}
      {afterwards && (
        <Note
          tone={words.TONES[afterwards.state]}
          label={`After the last wave: ${afterwards.state}.`}
          text={afterwards.reason}
        />
      )}
      {warnings.map((warning) => (
        <Note tone="waiting" label="Warning" text={warning} />
      ))}
      {children}
      <dl>
        {Object.entries(facts)
          .filter(([, fact]) => fact)
          .map(([term, fact]) => (
            <div key={term}>
              <dt>{term}</dt>
              <dd>{fact}</dd>
            </div>
          ))}
      </dl>
    </header>
  );
}

function Undone({ status: { undoneBy, url }, addressOf }: Pick<Props, 'status' | 'addressOf'>): ComponentChildren {
  if (undoneBy === undefined) return undefined;
  const inTemporal = url?.replace(/(?<=\/namespaces\/[^/]+\/workflows\/).*/, () => encodeURIComponent(undoneBy));
  return (
    <p class="note waiting">
      <b>Undone</b> by{' '}
      {addressOf ? <a href={addressOf(undoneBy)}>{undoneBy}</a> : <OutsideLink to={inTemporal}>{undoneBy}</OutsideLink>}
      . The rest of this page shows the release as it ended, before that.
    </p>
  );
}

/**
 * The check that stopped the rollout comes first. A comparison has no plot, and is described under its check's plot.
 */
function Checks({
  status,
  evidence,
  axis,
}: Pick<Props, 'status' | 'evidence'> & { axis: TimeAxis }): ComponentChildren {
  const { failure, afterwards } = status;
  // The rollout's last readings were healthy, which would contradict the plot of a late failure.
  const checks = afterwards?.state === 'failed' ? [] : status.checks;
  const recorded = new Map(Object.entries(evidence));
  const all = new Set([...checks.map(({ name }) => name), ...recorded.keys()]);
  const comparisons = new Set(Array.from(all, comparisonOf));
  const names = [...all].filter((name) => !comparisons.has(name));
  if (names.length === 0) {
    return (
      <section>
        <p class="quiet">No check has been read.</p>
      </section>
    );
  }
  const decisiveFirst = names.toSorted((a, b) => Number(b === failure?.check) - Number(a === failure?.check));
  return decisiveFirst.map((name) => {
    const latest = checks.find((check) => check.name === name);
    const compared = checks.find((check) => check.name === comparisonOf(name));
    const history = recorded.get(name) ?? { type: '', points: [] };
    const facts = [
      history.type === 'http' ? 'http, latency in ms' : history.type,
      latest?.advisory && 'advisory',
      latest && `latest: ${words.resultCounts(latest)}`,
      compared && `compared with other cells: ${words.resultCounts(compared)}`,
    ];
    return (
      <section key={name}>
        <h3>
          {name} {name === failure?.check && <Badge state="failed" />}{' '}
          <small>{facts.filter(Boolean).join(' · ')}</small>
        </h3>
        <Plot name={name} evidence={history} axis={axis} isOver={hasEnded(status.state)} />
        <ReadingTable readings={[latest, compared].flatMap((check) => check?.readings ?? [])} />
      </section>
    );
  });
}

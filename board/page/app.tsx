import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { utc } from '../../core/common/text.js';
import { OutsideLink, Prose } from '../../views/html/parts.js';
import { headline, subject } from '../../views/words.js';
import type { Freshness, View } from '../data/types.js';
import { Account, SignedOut } from './account.js';
import { isRecordPage, ROOT } from './address.js';
import { useReply } from './api.js';
import { needsIn } from './attention.js';
import { Commands } from './controls/commands.js';
import { AuditPage } from './pages/audit-page.js';
import { CellPage } from './pages/cell-page.js';
import { FleetPage } from './pages/fleet-page.js';
import { PipelinePage } from './pages/pipeline-page.js';
import { ReleasePage } from './pages/release-page.js';
import { StatsPage } from './pages/stats-page.js';
import { useSteadyPosition } from './pointer.js';
import { useRestoredScroll } from './scroll.js';

const LOST = 'the board does not answer; is `bakewave board` still running?';
const LABELS = { live: 'Live', loading: 'Updating', stale: 'Stale' };

export function App(): VNode {
  const { reply, lostSince, isSignedOut } = useReply();
  const view = reply?.view ?? { page: 'loading' };
  const freshness: Freshness =
    lostSince === undefined ? (reply?.freshness ?? { is: 'loading' }) : { is: 'stale', reason: LOST, since: lostSince };
  const title = `${freshness.is === 'stale' ? 'Stale: ' : ''}${titleOf(view)} · bakewave`;
  useEffect(() => void (document.title = title), [title]);
  useRestoredScroll(view.page !== 'loading');
  useSteadyPosition();
  if (isSignedOut)
    return (
      <main>
        <SignedOut />
      </main>
    );
  return (
    <Commands allowed={reply?.canChange ?? false} user={reply?.user}>
      <header class="top">
        <nav aria-label="Board">
          <a class="brand" href={ROOT}>
            <img src={`${ROOT}icon.svg`} alt="" width={18} height={18} />
            bakewave
          </a>
          <span class="quiet namespace">{reply?.namespace}</span>
          {reply?.canChange === false && <span class="badge quiet">read-only</span>}
          <a href={`${ROOT}audit`} aria-current={view.page === 'audit' ? 'page' : undefined}>
            Audit
          </a>
          <a href={`${ROOT}stats`} aria-current={view.page === 'stats' ? 'page' : undefined}>
            Metrics
          </a>
          {reply?.uiUrl && <OutsideLink to={reply.uiUrl}>Temporal UI</OutsideLink>}
          {!isRecordPage() && (
            <span class={`freshness ${freshness.is}`} role="status">
              {LABELS[freshness.is]}
            </span>
          )}
          {reply?.user && <Account user={reply.user} />}
        </nav>
        {freshness.is === 'stale' && (
          <p class="stale-notice" role="alert">
            <b>This page may be out of date, since {utc(freshness.since)}:</b> <Prose text={freshness.reason} />
          </p>
        )}
        {reply?.missing?.map((queue) => (
          <p key={queue} class="stale-notice" role="alert">
            <b>Some pipelines are not shown:</b> <Prose text={queue} />
          </p>
        ))}
      </header>
      <main class={view.page}>
        <Page view={view} />
      </main>
    </Commands>
  );
}

function Page({ view }: { view: View }): VNode {
  switch (view.page) {
    case 'fleet':
      return <FleetPage {...view} />;
    case 'pipeline':
      return <PipelinePage {...view} />;
    case 'release':
      return <ReleasePage {...view} />;
    case 'cell':
      return <CellPage {...view} />;
    case 'audit':
      return <AuditPage {...view} />;
    case 'stats':
      return <StatsPage {...view} />;
    case 'loading':
      return <h1 class="empty">Asking Temporal…</h1>;
    case 'forbidden':
      return (
        <section class="empty">
          <h1>You have no role yet</h1>
          <p>{view.reason}.</p>
        </section>
      );
    case 'missing':
      return (
        <section class="empty">
          <h1>Not found</h1>
          <p>{view.reason}.</p>
          <a href={ROOT}>See every pipeline</a>
        </section>
      );
  }
}

function titleOf(view: View): string {
  switch (view.page) {
    case 'fleet': {
      const { length } = view.pipelines.flatMap((pipeline) => needsIn(pipeline));
      return length > 0 ? `(${length}) Pipelines` : 'Pipelines';
    }
    case 'pipeline':
      return view.pipeline.name;
    case 'release':
      return `${headline(view.status.state)}: ${subject(view.status)}`;
    case 'cell':
      return `Cell ${view.id}`;
    case 'audit':
      return 'Audit';
    case 'stats':
      return 'Delivery metrics';
    case 'loading':
      return 'Loading';
    case 'forbidden':
      return 'No role';
    case 'missing':
      return 'Not found';
  }
}

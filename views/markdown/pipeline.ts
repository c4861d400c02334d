import { clip, listOf, markdownText } from '../../core/common/text.js';
import { describeFreeze, describePin } from '../../core/freezes/words.js';
import { lastShipped, refusedBuilds } from '../../core/pipeline/record/builds.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { ALL_PIPELINES } from '../../core/protocol/freezes.js';
import { spellWait } from '../../core/protocol/queue.js';

const MOST_LISTED = 20;

/** Markdown for the pipeline workflow's Current Details in the Temporal UI. */
export function renderPipelineDetails(state: PipelineState): string {
  const { name, inFlight, queue, freezes } = state;
  if (name === ALL_PIPELINES) return renderNamespaceDetails(state);
  const freeze = freezes.length > 0;
  const positions = inFlight.map(({ id, position, waiting }) => {
    const where = [position?.waveName, waiting && spellWait(waiting)].filter(Boolean).join(', ');
    return where ? `${id} (${where})` : id;
  });
  const watched = state.watched.flatMap(({ id, phase, status }) =>
    phase.is === 'closed' ? [] : `${id} (${status.state})`,
  );
  const facts = {
    Freeze: freezes.map((each) => describeFreeze(name, each)).join('; ') || 'none',
    'In progress': positions.join(', then ') || 'nothing',
    Queue: listOf(queue.map(({ id }) => id)) || 'empty',
    ...(watched.length > 0 && { 'After the last wave': watched.join('; ') }),
    'Last good release': lastShipped(state) ?? 'none',
    'Rolled back': listOf(refusedBuilds(state).reverse()) || 'none',
  };
  return [
    `## Pipeline ${markdownText(name)}\n`,
    ...Object.entries(facts).map(([title, text]) => `- **${title}:** ${markdownText(clip(text, 600))}`),
    `\nTo ${freeze ? 'lift the freeze' : 'hold all deploys'}: More Actions → Send a Signal → **${freeze ? 'un' : ''}freeze**.`,
    '\nTerminate and Reset change nothing here, because this workflow comes back with its queue, freeze and record.',
  ].join('\n');
}

function renderNamespaceDetails({ name, freezes, pins }: PipelineState): string {
  const lines = [...freezes.map((freeze) => describeFreeze(name, freeze)), ...pins.map((pin) => describePin(pin))];
  return [
    '## Freezes of every pipeline, and pins\n',
    ...lines.slice(0, MOST_LISTED).map((line) => `- ${markdownText(clip(line, 200))}`),
    `\n${lines.length > 0 ? '`bakewave freezes` lists them all.' : 'There are none.'}`,
    '\nTo hold every deploy in this namespace: More Actions → Send a Signal → **freeze**.',
  ].join('\n');
}

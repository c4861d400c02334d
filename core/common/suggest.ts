import { listOf } from './text.js';

/** Suggests a correction for an unknown word. `noun` is the plural name of the known words. */
export function suggest(word: string, known: readonly string[], noun: string): string {
  const near = nearest(word, known);
  if (near !== undefined) return `did you mean "${near}"?`;
  return known.length > 0 ? `the ${noun} are ${listOf(known, 25)}` : `there are no ${noun}`;
}

export function nearest(word: string, known: readonly string[]): string | undefined {
  const bare = (text: string): string => text.toLowerCase().replace(/[-_\s]/g, '');
  const typed = bare(word);
  let best: string | undefined;
  let bestDistance = typed.length > 5 ? 3 : 2;
  for (const candidate of known) {
    const spelled = bare(candidate);
    if (Math.abs(spelled.length - typed.length) >= bestDistance) continue;
    const distance = editDistance(typed, spelled);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** Two neighbouring letters swapped count as one edit. */
function editDistance(a: string, b: string): number {
  const width = b.length + 1;
  const costs = new Uint16Array((a.length + 1) * width);
  const cost = (i: number, j: number): number => (i === 0 || j === 0 ? i + j : (costs[i * width + j] ?? 0));
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replace = cost(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]);
      const swap = swapped ? cost(i - 2, j - 2) + 1 : Infinity;
      costs[i * width + j] = Math.min(cost(i - 1, j) + 1, cost(i, j - 1) + 1, replace, swap);
    }
  }
  return cost(a.length, b.length);
}

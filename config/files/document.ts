import { isAlias, isMap, isScalar, type ParsedNode, type Scalar, type YAMLMap, type YAMLSeq } from 'yaml';
import { suggest } from '../../core/common/suggest.js';
import { isMapping, type Mapping, origins } from '../problems/node.js';
import { type Origin, type Problem, quote, Unreadable } from '../problems/problem.js';
import { LIMITS, TOO_DEEP } from '../schema/limits.js';
import { parseTree, type Tree } from './syntax.js';

/** A file's value, and the mistakes in it that did not stop it from being read. */
export interface Document {
  value: unknown;
  origin: Origin;
  problems: Problem[];
  warnings?: Problem[];
}

/** The keys that were written with no value. Their value is null, the same as for an explicit `null`. */
export const blanks = new WeakSet<Origin>();

/** The size of a value, with every alias expanded. */
interface Bulk {
  values: number;
  characters: number;
}

export function parseDocument(text: string, file: string): Document {
  const { root, originAt } = parseTree(text, file);
  const reader = new TreeReader(originAt);
  return { value: reader.read(root, 0), origin: originAt(root?.range[0] ?? 0), problems: reader.problems };
}

/** Builds values from the YAML tree. The library's `toJS` would lose the line numbers, and read 1.10 as 1.1. */
class TreeReader {
  readonly problems: Problem[] = [];
  private readonly anchors = new Map<string, Bulk & { value: unknown; height: number }>();
  private readonly bulk: Bulk = { values: 0, characters: 0 };
  private deepest = 0;

  constructor(private readonly originAt: Tree['originAt']) {}

  read(node: ParsedNode | null, depth: number): unknown {
    if (node === null) return null;
    if (isAlias(node)) {
      const anchor = this.anchors.get(node.source);
      if (!anchor) {
        const fix = suggest(node.source, [...this.anchors.keys()], 'anchors above it');
        throw Unreadable.at(
          this.originOf(node),
          `*${node.source} names no anchor (text that starts with * needs quotes); ${fix}`,
        );
      }
      this.count(node, anchor, depth + anchor.height);
      return anchor.value;
    }
    const { values, characters } = this.bulk;
    const deepestBefore = this.deepest;
    this.deepest = depth;
    this.count(node, { values: 1, characters: isScalar(node) ? node.source.length : 0 }, depth);
    const value = isScalar(node) ? this.scalar(node) : isMap(node) ? this.map(node, depth) : this.list(node, depth);
    if (node.anchor) {
      const bulk = { values: this.bulk.values - values, characters: this.bulk.characters - characters };
      this.anchors.set(node.anchor, { value, height: this.deepest - depth, ...bulk });
    }
    this.deepest = Math.max(this.deepest, deepestBefore);
    return value;
  }

  private scalar(node: Scalar.Parsed): unknown {
    const { source, type, tag } = node;
    if (type !== 'PLAIN' || tag) return source;
    if (/^[“”„‘’]/.test(source)) this.refuse(node, `${source} is in curly quotes; retype them as " or '`);
    if (source === '' || source === '~' || source === 'null') return null;
    if (source === 'true' || source === 'false') return source === 'true';
    const number = Number(source);
    return Number.isFinite(number) && String(number) === source ? number : source;
  }

  private list(node: YAMLSeq.Parsed, depth: number): unknown[] {
    const list = node.items.map((item) => this.read(item, depth + 1));
    origins.set(list, new Map(node.items.map((item, index) => [index, this.originOf(item)])));
    return list;
  }

  private map(node: YAMLMap.Parsed, depth: number): Mapping {
    const map: Mapping = {};
    const written = new Map<string, Origin>();
    const merged: Mapping[] = [];
    for (const { key: keyNode, value: valueNode } of node.items) {
      const value = this.read(valueNode, depth + 1);
      if (!isScalar(keyNode)) {
        this.refuse(keyNode, 'a key must be plain text; a template is written ${{ … }}, with the dollar sign');
        continue;
      }
      const key = keyNode.source;
      if (key === '<<' && keyNode.type === 'PLAIN') {
        const sources = [value].flat();
        if (sources.every(isMapping)) merged.push(...sources);
        else this.refuse(keyNode, '<< merges maps only; give it an alias of one, as in <<: *defaults');
      } else if (key === '__proto__') {
        this.refuse(keyNode, '"__proto__" cannot be a key; rename it');
      } else if (written.has(key)) {
        this.refuse(
          keyNode,
          `duplicate key ${quote(key)}, already set on line ${written.get(key)?.line ?? 1}; keep one`,
        );
      } else {
        map[key] = value;
        const origin = this.originOf(keyNode);
        written.set(key, origin);
        if (value === null && (valueNode === null || (isScalar(valueNode) && valueNode.source === '')))
          blanks.add(origin);
      }
    }
    for (const source of merged) {
      for (const key of Object.keys(source).filter((key) => !written.has(key))) {
        map[key] = source[key];
        written.set(key, origins.get(source)?.get(key) ?? this.originOf(node));
      }
    }
    origins.set(map, written);
    return map;
  }

  private count(node: ParsedNode, more: Bulk, depth: number): void {
    this.bulk.values += more.values;
    this.bulk.characters += more.characters;
    this.deepest = Math.max(this.deepest, depth);
    if (depth > LIMITS.nesting) throw Unreadable.at(this.originOf(node), TOO_DEEP);
    if (this.bulk.values > LIMITS.values || this.bulk.characters > LIMITS.expandedCharacters) {
      const limit = `${LIMITS.values} values or ${LIMITS.expandedCharacters} characters`;
      throw Unreadable.at(this.originOf(node), `with its aliases expanded, the file is over the limit of ${limit}`);
    }
  }

  private refuse(node: ParsedNode, message: string): void {
    this.problems.push({ ...this.originOf(node), message });
  }

  private originOf(node: ParsedNode): Origin {
    return this.originAt(node.range[0]);
  }
}

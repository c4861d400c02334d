import { secretsOf } from '../../config/secrets.js';
import { fill, scopeFor } from '../../config/templates/fill.js';
import { partsMissingFor, partsUsedIn } from '../../config/templates/parts.js';
import { own } from '../../core/common/objects.js';
import { type Build, isSameBuild, movableTagOf } from '../../core/plan/build.js';
import { firstTargetOf, targetsOf } from '../../core/plan/selector.js';
import { splitsOf } from '../../core/plan/steps.js';
import type { Cell, Target } from '../../core/plan/types.js';
import { type CellContext, driverFor } from '../../drivers/common/driver.js';
import type { Change, Installed, Shift, TargetDriver, TargetFinding } from '../../drivers/common/target.js';
import { targets } from '../../drivers/targets.js';
import { DriverError } from '../../io/error.js';
import { redact } from '../../io/redaction/secrets.js';
import type { RolloutScope } from './check-reader.js';

/** A placeholder for the artifact, used to find the text that an `image:` template puts around it. */
const BLANK = '\u0000';

type Call = Pick<CellContext, 'signal' | 'log'>;

/** The cell's targets, in the order in which they deploy. */
export function cellTargets(scope: RolloutScope, cell: Cell): CellTarget[] {
  return targetsOf(scope.pipeline, cell).map((target) => new CellTarget(scope, cell, target));
}

/**
 * One target of one cell, with its templates expanded. Converts between artifacts and `image:` values in both directions.
 * By default it is the cell's first target. Its methods take the target's own build, which `buildFor` gives.
 */
export class CellTarget {
  private readonly driver: TargetDriver<Record<string, unknown>>;

  constructor(
    private readonly scope: RolloutScope,
    private readonly cell: Cell,
    private readonly target: Target = firstTargetOf(scope.pipeline, cell),
  ) {
    this.driver = driverFor(targets, this.target.type);
  }

  get name(): string | undefined {
    return this.target.name;
  }

  get isFirst(): boolean {
    return this.target === firstTargetOf(this.scope.pipeline, this.cell);
  }

  /** The parts that the target's templates name. */
  get parts(): string[] {
    return this.scope.pipeline.releases ? partsUsedIn([this.target.image, this.target.settings]) : [];
  }

  /** The releases whose parts are known, the latest first. */
  get releaseNames(): string[] {
    return Object.keys(this.scope.pipeline.releases ?? {}).reverse();
  }

  get timeoutMs(): number {
    return this.target.timeoutMs;
  }

  get knowsCurrent(): boolean {
    return this.driver.knowsCurrent?.(this.target.settings) ?? true;
  }

  /**
   * False if the target knows only what the cell is configured to run. A `version` check must then tell what serves.
   */
  get seesServing(): boolean {
    return this.driver.cannotSeeServing?.(this.target.settings) === undefined;
  }

  /** Whether a share is a number of instances, and so changes when the cell scales. */
  get hasApproximateShares(): boolean {
    return this.driver.shares?.(this.target.settings).are === 'approximate';
  }

  get hasPreflight(): boolean {
    return this.driver.preflight !== undefined;
  }

  /** Whether the user supplies `current`, which may spell a build differently. A platform returns what it was given. */
  get hasOwnCurrent(): boolean {
    return this.driver.knowsCurrent !== undefined;
  }

  get mayRespell(): boolean {
    return this.hasOwnCurrent && (this.scope.pipeline.sameBuild ?? 'exact') !== 'exact';
  }

  /**
   * Whether the platform would be given a movable tag, such as `latest`. The answer is `perhaps` for a name such as
   * `main` that may not be an image at all, since only the user's script or template knows what it means.
   */
  hasMovableTag(build: Build): 'yes' | 'perhaps' | 'no' {
    const [value, { takes }] = [this.valueOf(build), this.driver];
    const tag = movableTagOf(value, takes === 'image');
    if (tag === undefined) return 'no';
    return takes !== undefined || value.endsWith(`:${tag}`) ? 'yes' : 'perhaps';
  }

  /** Whether a rollback to this build would resolve its tag again. A Lambda version, for one, keeps its own image. */
  mayRestoreAnother(build: Build): boolean {
    return this.hasMovableTag(build) === 'yes' && (this.driver.takes !== undefined || build.exact === undefined);
  }

  /** Whether `value` is the build's movable tag with a digest added, which is how a rollback leaves a cell. */
  isPinned(value: string, build: Build): boolean {
    return value.startsWith(`${this.valueOf(build)}@`) && this.hasMovableTag(build) === 'yes';
  }

  /** Says which target a message is about, if the target has a name. */
  about(message: string): string {
    return this.name === undefined ? message : `target "${this.name}": ${message}`;
  }

  /**
   * This target's part of a cell's build. Null if the build has nothing for this target, as when the target was added
   * later.
   */
  buildFor(build: Build): Build | null {
    const { artifact, value, targets: ran } = build;
    const recorded = this.name === undefined ? (ran ? undefined : build) : own(ran, this.name);
    if (recorded?.value !== undefined) return recorded;
    // The cell had one target when this build was recorded. Its value matched no template, so no value can be derived
    // for another target.
    if (!recorded && value === artifact) return this.isFirst ? { artifact, value } : null;
    const { artifact: name } = recorded ?? build;
    const isRelease = own(this.scope.pipeline.releases, name) !== undefined;
    // A name that is not a known release is some other target's build.
    if (isRelease ? !this.canShip(name) : recorded === null && this.parts.length > 0) return null;
    return recorded ?? { artifact };
  }

  ranNothingIn(build: Build): boolean {
    return this.name !== undefined && own(build.targets, this.name) === null;
  }

  /** Whether the release has every part that the target needs. */
  canShip(artifact: string): boolean {
    const parts = own(this.scope.pipeline.releases, artifact);
    return partsMissingFor([this.target.image, this.target.settings], parts).length === 0;
  }

  /** What the platform is given for this build. */
  valueOf({ artifact, value }: Build): string {
    return value ?? (this.target.image === undefined ? artifact : this.fill(this.target.image, artifact));
  }

  /**
   * Converts the platform's value to a deployable build. The artifact is the value, minus the `image:` template's text.
   */
  buildOf({ value, exact, digest }: Pick<Installed, 'value' | 'exact' | 'digest'>): Build {
    if (redact(value) !== value) {
      throw new DriverError(
        'what the cell runs holds a secret, and so cannot be recorded; have it report the artifact alone',
      );
    }
    const [before = '', ...rest] = this.valueOf({ artifact: BLANK }).split(BLANK);
    const length = (value.length - before.length - rest.join('').length) / rest.length;
    const guess = value.slice(before.length, before.length + length);
    const artifact = guess !== '' && this.valueOf({ artifact: guess }) === value ? guess : value;
    if (digest !== undefined) return { artifact, value: `${value}@${digest}`, exact };
    return { artifact, value: this.target.image === undefined && this.parts.length === 0 ? undefined : value, exact };
  }

  /** A `current` command may print the artifact, or the target's part, where the deploy was given an image. */
  holds({ value, digest }: Pick<Installed, 'value' | 'digest'>, build: Build): boolean {
    const rule = this.mayRespell ? this.scope.pipeline.sameBuild : undefined;
    const spellings = digest === undefined ? [value] : [value, `${value}@${digest}`];
    if (spellings.includes(this.valueOf(build)) || this.isPinned(value, build)) return true;
    const names = [build.artifact, this.hasOwnCurrent ? this.spellingOf(build.artifact) : undefined];
    return names.some((name) => name !== undefined && isSameBuild(rule, value, name));
  }

  /** What this target's build is called in a release: the target's part, or else the release's own name. */
  spellingOf(artifact: string | undefined): string | undefined {
    const parts = artifact === undefined ? undefined : own(this.scope.pipeline.releases, artifact);
    return this.parts.map((part) => own(parts, part)).find(Boolean) ?? artifact;
  }

  current(artifact: string, call: Call): Promise<Installed | null> {
    return this.driver.current(this.fill(this.target.settings, artifact), this.context(call));
  }

  async preflight(artifact: string | undefined, call: Call): Promise<TargetFinding[]> {
    const value = artifact !== undefined && this.canShip(artifact) ? this.valueOf({ artifact }) : undefined;
    const steps = this.isFirst ? splitsOf(this.scope.pipeline, this.cell.id) : undefined;
    const plan = { value, timeoutMs: this.timeoutMs, steps };
    const settings = this.fill(this.target.settings, artifact ?? 'unknown');
    return (await this.driver.preflight?.(settings, plan, this.context(call))) ?? [];
  }

  deploy(
    build: Build,
    how: Pick<Change, 'action' | 'idempotencyKey' | 'lastMoment' | 'asRecorded'>,
    call: Call,
  ): Promise<void> {
    const change = { ...how, ...this.namesOf(build), exact: build.exact };
    return this.driver.deploy(this.fill(this.target.settings, build.artifact), change, this.context(call));
  }

  async shift(build: Build, how: Pick<Shift, 'traffic' | 'idempotencyKey' | 'lastMoment'>, call: Call): Promise<void> {
    if (!this.driver.shift)
      throw new DriverError(`a ${this.target.type} target has no traffic steps`, { unchanged: true });
    const shift = { ...how, ...this.namesOf(build) };
    await this.driver.shift(this.fill(this.target.settings, build.artifact), shift, this.context(call));
  }

  private namesOf(build: Build): Pick<Change, 'artifact' | 'value' | 'isIt'> {
    return { artifact: build.artifact, value: this.valueOf(build), isIt: (value) => this.holds({ value }, build) };
  }

  private fill<Value>(value: Value, artifact: string): Value {
    return fill(value, scopeFor(this.scope.pipeline, artifact, this.cell));
  }

  private context(call: Call): CellContext {
    const { pipeline, rollout } = this.scope;
    return {
      ...call,
      pipeline: pipeline.name,
      rollout,
      dir: pipeline.dir,
      secrets: secretsOf(pipeline),
      cell: this.cell,
      target: this.name,
      usesSteps: this.isFirst && pipeline.waves.some(({ steps }) => steps !== undefined),
    };
  }
}

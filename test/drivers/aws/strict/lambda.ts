import { createHash, randomUUID } from 'node:crypto';
import { refuse } from './server.js';

// Sources. "Model" is @aws-sdk/client-lambda, and "guide" a page of the Lambda Developer Guide. Reports are on GitHub.

/** The server's name for Invoke and GetProvisionedConcurrencyConfig, for which it has no routes. */
export const UNROUTED = undefined;

const invalid = (message) => refuse('InvalidParameterValueException', message);
const conflict = (message) => refuse('ResourceConflictException', message, 409);

/** Model, RevisionId: a write that names one applies only while it is the latest. */
function checkRevision(given, { RevisionId }) {
  if (given !== undefined && given !== RevisionId)
    refuse('PreconditionFailedException', 'The Revision Id provided does not match the latest Revision Id', 412);
}

/** The hash is of the package's bytes, for which its last name stands here. */
const packageOf = (code) => ({
  code,
  CodeSha256: createHash('sha256').update(code.split('?')[0].split('/').at(-1)).digest('base64'),
});

/**
 * One function, which answers to any name that starts with "checkout", and its alias "live". Time passes by reads:
 * whatever is under way ends once it has been seen. Code named "broken" fails its update, "stuck" never finishes it,
 * and "crashing" fails when Lambda initializes it.
 */
export class StrictLambda {
  reset(code, settings = {}) {
    const PackageType = code.startsWith('s3://') ? 'Zip' : 'Image';
    const state = { State: 'Active', LastUpdateStatus: 'Successful', RevisionId: randomUUID() };
    const defaults = { PackageType, Architectures: ['arm64'], MemorySize: 512, storage: 'COPY' };
    this.latest = { ...defaults, ...packageOf(code), ...state, ...settings, Version: '$LATEST' };
    this.versions = { 1: { ...this.latest, Version: '1' } };
    this.alias = { Name: 'live', FunctionVersion: '1', Description: '', RevisionId: randomUUID() };
    Object.assign(this, { writes: 0, runs: 0, provisioned: false, tags: undefined, incoming: undefined });
  }

  /** Somebody else publishes a version. */
  addVersion(Version, code, more = {}) {
    return (this.versions[Version] = { ...this.versions[1], ...packageOf(code), Version, ...more });
  }

  /** The code that answers every call of the alias, if there is one. Guide, function states: only Active answers. */
  serving() {
    const [[other, weight] = [undefined, 0]] = Object.entries(this.alias.RoutingConfig?.AdditionalVersionWeights ?? {});
    const version = this.versions[{ 0: this.alias.FunctionVersion, 1: other }[weight]];
    return version?.State === 'Active' && version.code;
  }

  find({ FunctionName, Qualifier = '$LATEST' }) {
    const version = Qualifier === this.alias.Name ? this.alias.FunctionVersion : Qualifier;
    const found = FunctionName.startsWith('checkout') && (version === '$LATEST' ? this.latest : this.versions[version]);
    return found || refuse('ResourceNotFoundException', `Function not found: ${FunctionName}:${Qualifier}`, 404);
  }

  read(input) {
    const found = this.find(input);
    const { code, storage, SourceKMSKeyArn, wakes, ...Configuration } = found;
    const [, S3Bucket, S3Key, S3ObjectVersion] = /^s3:\/\/([^/]+)\/([^?]+)(?:\?versionId=(.*))?/.exec(code) ?? [];
    // No reply names the storage mode, but only REFERENCE gives the object (terraform-provider-aws 49117).
    const ResolvedS3Object = storage === 'REFERENCE' ? { S3Bucket, S3Key, S3ObjectVersion } : undefined;
    const Code = S3Bucket ? { RepositoryType: 'S3', SourceKMSKeyArn, ResolvedS3Object } : { ImageUri: code };
    this.advance(found);
    // Model, GetFunctionResponse: tags come only to a caller who may list them.
    return { Configuration, Code, Tags: this.tags };
  }

  advance(version) {
    if (version.wakes) Object.assign(version, version.wakes, { wakes: undefined });
    if (version.LastUpdateStatus !== 'InProgress' || this.incoming?.code.includes('stuck')) return;
    // Guide, function states: after a failed update the function stays Active, on its previous code.
    const outcome = this.incoming?.code.includes('broken')
      ? { ...this.before, LastUpdateStatus: 'Failed', LastUpdateStatusReason: 'The image manifest is not supported' }
      : { LastUpdateStatus: 'Successful' };
    Object.assign(version, outcome, { RevisionId: randomUUID() });
  }

  /** Guide, function states: neither call works during an update, or while creation is pending. */
  writable({ RevisionId, FunctionName }) {
    const latest = this.find({ FunctionName });
    if (latest.LastUpdateStatus === 'InProgress' || latest.State === 'Pending')
      conflict('The operation cannot be performed at this time. An update is in progress');
    checkRevision(RevisionId, latest);
    return latest;
  }

  updateCode(input) {
    const latest = this.writable(input);
    const { ImageUri, S3Bucket, S3Key, S3ObjectVersion, SourceKMSKeyArn, S3ObjectStorageMode } = input;
    // Model, UpdateFunctionCode: the package must be of the function's type.
    if (latest.PackageType === 'Image' ? !ImageUri || S3Bucket : ImageUri || !S3Bucket || !S3Key)
      invalid(`Please provide a package of type ${latest.PackageType}`);
    // Model, DryRun: parameters and permissions are checked, and nothing changes.
    if (input.DryRun) return {};
    this.writes += 1;
    this.before = { ...latest };
    this.incoming = {
      ...packageOf(ImageUri ?? `s3://${S3Bucket}/${S3Key}${S3ObjectVersion ? `?versionId=${S3ObjectVersion}` : ''}`),
      // Model: each of these three has a default, which an update that omits it gets. The guide's page on
      // self-managed storage says so of the mode in as many words, and lambroll 628 of the key too.
      Architectures: input.Architectures ?? ['x86_64'],
      storage: S3ObjectStorageMode ?? 'COPY',
      SourceKMSKeyArn,
    };
    Object.assign(latest, this.incoming, { LastUpdateStatus: 'InProgress', RevisionId: randomUUID() });
    return { ...latest };
  }

  publish(input) {
    const latest = this.writable(input);
    // Model, PublishVersionRequest.
    if (input.CodeSha256 && input.CodeSha256 !== latest.CodeSha256) invalid('CodeSHA256 is different from $LATEST');
    // Model, PublishVersion: nothing is published when nothing has changed since the last version.
    const last = Object.values(this.versions).at(-1);
    if (last.CodeSha256 === latest.CodeSha256 && last.MemorySize === latest.MemorySize) return { ...last };
    const version = { ...latest, Version: String(Number(last.Version) + 1) };
    // Guide, SnapStart and function states: a version is Pending while its snapshot is taken, which can fail.
    const failure = { State: 'Failed', StateReason: 'An error occurred during function initialization' };
    if (latest.SnapStart)
      Object.assign(version, {
        State: 'Pending',
        wakes: latest.code.includes('crashing') ? failure : { State: 'Active' },
      });
    return { ...(this.versions[version.Version] = version) };
  }

  isWarming() {
    return Object.values(this.alias.RoutingConfig?.AdditionalVersionWeights ?? {}).includes(1);
  }

  readAlias({ FunctionName, Name }) {
    this.find({ FunctionName, Qualifier: Name });
    const seen = structuredClone(this.alias);
    // When provisioned concurrency fails, the weight stays on the old version (serverless 7250).
    if (this.provisioned && this.isWarming() && !this.versions[seen.FunctionVersion].code.includes('crashing'))
      delete this.alias.RoutingConfig;
    return seen;
  }

  updateAlias({ FunctionName, Name, RevisionId, ...given }) {
    this.find({ FunctionName, Qualifier: Name });
    checkRevision(RevisionId, this.alias);
    const next = { ...this.alias, ...given, RevisionId: randomUUID() };
    const { code } = this.find({ FunctionName, Qualifier: next.FunctionVersion });
    const weighted = Object.keys(next.RoutingConfig?.AdditionalVersionWeights ?? {});
    // Weights that a call omits are kept, and may not name the alias's own version (serverless 7250).
    if (weighted.includes(next.FunctionVersion))
      invalid(`Function version ${next.FunctionVersion} is already included in routing configuration`);
    // An alias spans two versions at most (terraform-provider-aws 44171).
    if (weighted.length > 1) invalid('Number of items in AdditionalVersionWeights cannot be greater than 1');
    // Model, Description. Guide, configuring-alias-routing: both versions are published, with the same role and queue.
    if (next.Description.length > 256) refuse('ValidationException', 'The description is too long');
    for (const Qualifier of weighted) {
      const [one, other] = [this.versions[next.FunctionVersion], this.find({ FunctionName, Qualifier })];
      if (other === this.latest || one.Role !== other.Role || one.DeadLetterConfig !== other.DeadLetterConfig)
        invalid('The versions must be published, and have the same role and dead-letter queue');
    }
    if (weighted.length === 0) delete next.RoutingConfig;
    // With provisioned concurrency, Lambda itself keeps all weight on the old version until the new one is warm
    // (terraform-provider-aws 48116).
    const warm = Object.values(this.versions).find((version) => version.code === this.serving());
    if (this.provisioned && warm && warm.code !== code)
      next.RoutingConfig = { AdditionalVersionWeights: { [warm.Version]: 1 } };
    this.writes += 1;
    return structuredClone((this.alias = next));
  }

  /**
   * Guide, function states and SnapStart: only a call wakes an Inactive version. That call fails, and the version is
   * Pending until it is Active, or Inactive again if it could not be restored.
   */
  invoke(input) {
    const version = this.find(input);
    if (version.State === 'Active') return { runs: (this.runs += 1) };
    const wakes = version.StateReasonCode === 'Idle' ? { State: 'Active' } : { State: 'Inactive' };
    if (version.State === 'Inactive') Object.assign(version, { State: 'Pending', wakes });
    if (version.SnapStart) refuse('SnapStartNotReadyException', 'Lambda is initializing your function');
    refuse('ResourceNotReadyException', 'Resources for the function are being restored', 502);
  }

  /** Model, GetProvisionedConcurrencyConfigResponse. The reason is the one in serverless 7250. */
  readProvisioned(input) {
    if (!this.provisioned) refuse('ProvisionedConcurrencyConfigNotFoundException', 'No config found', 404);
    if (this.find(input).code.includes('crashing'))
      return { Status: 'FAILED', StatusReason: 'FUNCTION_ERROR_INIT_FAILURE' };
    return { Status: this.isWarming() ? 'IN_PROGRESS' : 'READY' };
  }

  operations = {
    GetFunction: (input) => this.read(input),
    GetFunctionConfiguration: (input) => this.read(input).Configuration,
    UpdateFunctionCode: (input) => this.updateCode(input),
    PublishVersion: (input) => this.publish(input),
    GetAlias: (input) => this.readAlias(input),
    UpdateAlias: (input) => this.updateAlias(input),
    [UNROUTED]: (input) => (input.Qualifier === 'live' ? this.readProvisioned(input) : this.invoke(input)),
  };
}

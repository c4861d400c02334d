import type { AnyNotice } from '../../core/protocol/notice.js';
import type { Driver } from './driver.js';

export interface NotifierDriver<Settings> extends Driver<Settings> {
  /** Throws a `DriverError` on failure. If the error has `retry`, this is called again with the same notice. */
  send(settings: Settings, notice: AnyNotice, signal: AbortSignal): Promise<void>;
}

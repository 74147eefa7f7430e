/** Sorts a failed request by what could mend it. Wording is unstable, so status, type, code and path come first. */
import type { ModelError } from '../contract/outcomes.js';
import type { FailureCode } from '../contract/result.js';
import { type ErrorFacts, factsOf } from './error-facts.js';
import { fullWindow } from './full-window.js';
import { mendable, refusesSearch } from './mendable.js';
import type { ApiRequest } from './request.js';

const CLOUD_CREDENTIAL_TYPES = ['expiredtoken', 'unrecognizedclient', 'invalidsignature', 'incompletesignature'];
const CLOUD_CREDENTIALS =
  /\bsecurity token\b|\bbearer token has expired\b|\bsignature (we calculated|expired)\b|\bOAuth 2 access token\b/i;
const NO_FUNDS = /spend[_ ]limit|\busage limits\b|\bcredit balance\b/i;
const ON_HOLD = /\b(account|organi[sz]ation)( \S+){0,4} (on hold|disabled|suspended)\b/i;
/** Cloud platforms and gateways say this with a 400 or a 403. */
const NO_SUCH_MODEL =
  /\bmodel identifier is invalid\b|\b(invalid|unknown) model\b|\bmodel_not_found\b|\bmodel( \S+)? (was |is )?(not found|does not exist)\b|\baccess to the model\b|\bon-demand throughput\b|\bend of its life\b/i;
/** Statuses below 500 that another try may get past. 424 is Bedrock's for a failure inside the model. */
const PASSING = [408, 409, 424, 429];

export function streamError(message: string): ModelError {
  return { type: 'transient', code: 'server_error', retry: true, message };
}

export function classifyError(error: unknown, request: ApiRequest): ModelError {
  const facts = factsOf(error);
  const { status, type, message, words, paths, headers } = facts;
  const refused = status !== undefined && status >= 400 && status < 500 && !PASSING.includes(status);

  // An organisation that has turned search off is neither on hold nor short of a permission.
  if (refused && refusesSearch(facts, request)) return { type: 'feature_refused', feature: 'web_search', message };
  const account = paths.length === 0 ? accountFailure(facts) : undefined;
  if (account) return { type: 'fatal', code: account, message };
  if (status === 404 || (refused && paths.length === 0 && NO_SUCH_MODEL.test(words)))
    return { type: 'model_gone', message: `${request.body.model} was not found: ${message}` };
  if (status === 401 || status === 403) {
    const code = /\boauth\b.*\borgani[sz]ation/i.test(words) ? 'oauth_org_not_allowed' : 'authentication_failed';
    return { type: 'fatal', code, message };
  }
  if (status === 413) return fullWindow(facts, true) ?? { type: 'too_long', message };
  if (refused) return mendable(facts, request) ?? { type: 'fatal', code: 'invalid_request', message };
  const tooLong = status !== 429 && fullWindow(facts, false);
  if (tooLong) return tooLong;

  const overloaded = status === 529 || type === 'overloaded_error' || type === 'serviceunavailable';
  const code = status === 429 ? 'rate_limit' : overloaded ? 'overloaded' : 'server_error';
  const retry = headers?.get('x-should-retry') !== 'false';
  return { type: 'transient', code, retry, retryAfterMs: retryAfterMs(headers), message };
}

function accountFailure({ status, type, words }: ErrorFacts): FailureCode | undefined {
  if (CLOUD_CREDENTIAL_TYPES.includes(type)) return 'cloud_credential_error';
  if (status === undefined) return /credential/i.test(`${type} ${words}`) ? 'cloud_credential_error' : undefined;
  if (status >= 500) return undefined;
  if ((status === 401 || status === 403) && CLOUD_CREDENTIALS.test(words)) return 'cloud_credential_error';
  if (status === 402 || NO_FUNDS.test(words)) return 'billing_error';
  return ON_HOLD.test(words) ? 'account_on_hold' : undefined;
}

function retryAfterMs(headers: Headers | undefined): number | undefined {
  const after = headers?.get('retry-after') ?? '';
  const delays = [
    Number.parseFloat(headers?.get('retry-after-ms') ?? ''),
    Number(after || Number.NaN) * 1000,
    Date.parse(after) - Date.now(),
  ];
  return delays.find((delay) => delay >= 0 && Number.isFinite(delay));
}

/** Feishu's error codes, as the errors that the core wants. Any of them can come with HTTP 200 or 400. */
import { ChannelError, TURNED_AWAY } from '../adapter.js';

/** The app's limit, and a chat's. */
const RATE_LIMITS = [99991400, 230020];
const STILL_SENDING = 230049;
const MISSING_SCOPE = 99991672;
/** The card cannot be made, or is too long once Feishu has expanded its markup. */
export const BAD_MARKUP = [230099, 230025];

export class Refusal extends ChannelError {
  constructor(
    readonly code: number,
    reason: string,
    options: ConstructorParameters<typeof ChannelError>[1],
  ) {
    super(`Feishu refused: ${reason} (code ${code})`, options);
  }
}

/** `answer` is undefined if the body was not Feishu's. */
export function failureOf({ status, headers }: Response, answer?: { code: number; msg: string }): Error {
  const { code = status, msg = `HTTP ${status}` } = answer ?? {};
  const seconds = Number(headers.get('x-ogw-ratelimit-reset'));
  // Any other 429, as when the month's quota is spent, is left to the core's growing pauses.
  if (RATE_LIMITS.includes(code) || (status === 429 && seconds > 0)) {
    return new Refusal(code, msg, { retryAfterMs: (seconds > 0 ? seconds : 1) * 1000 });
  }
  if (status === 413) return new Refusal(code, 'The request is too large', { permanent: true });
  if (TURNED_AWAY.includes(status)) return new Refusal(code, msg, {});
  if (!answer) return new Error(`A request got HTTP ${status}, and no answer of Feishu's.`);
  if (status < 500 && isHopeless(code)) return new Refusal(code, msg, { permanent: true });
  if (status < 500 && (status === 401 || isAboutCredentials(code))) return new Refusal(code, msg, {});
  // The core gives such a post a few more attempts, so an unknown code neither loses it at once nor blocks its chat.
  return new Error(`Feishu failed: ${msg} (code ${code})`);
}

export function isTokenRefused(code: number): boolean {
  return code >= 99991661 && code <= 99991671;
}

/** The messaging API's own codes, and those for a bad field. A missing scope would hold up all later posts. */
function isHopeless(code: number): boolean {
  return (/^(23\d{4}|99992\d{3})$/.test(String(code)) && code !== STILL_SENDING) || code === MISSING_SCOPE;
}

/** The codes of the token service, and of the gateway that checks each token. */
function isAboutCredentials(code: number): boolean {
  return /^(10|99991)\d{3}$/.test(String(code));
}

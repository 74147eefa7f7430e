import type { IncomingHttpHeaders } from 'node:http';
import { type AppliedEdit, applyEdits, checkEdits, refuseContextEditing } from '../context-editing.js';
import { fail } from '../errors.js';
import { checkMedia } from '../media.js';
import { findModel, type Models, type ModelTraits } from '../models.js';
import { type CountTokens, type Part, promptOf, totalTokens } from '../prompt.js';
import { checkMarkers } from '../prompt-cache.js';
import { type Sign, verifyThinking } from '../signatures.js';
import { type RequestBody, type Turn, turnsOf } from '../wire.js';
import { checkContent, checkPairing } from './content.js';
import { checkSettings } from './settings.js';
import { checkShape, type Novelties } from './shape.js';

export interface Rules {
  models: Models;
  contextEditing: boolean;
  eagerInput?: boolean;
  webSearch?: boolean;
  novelties?: Novelties;
  foreignThinking: 'drop' | 'reject';
  countTokens: CountTokens;
}

/** A valid request, and the prompt that the model would read for it. */
export interface Admitted {
  body: RequestBody;
  model: ModelTraits;
  turns: Turn[];
  parts: Part[];
  inputTokens: number;
  appliedEdits: AppliedEdit[];
  sign: Sign;
}

/** Does all that the API does before the model runs. Throws an `HttpError` where the API would answer with one. */
export function admit(body: unknown, headers: IncomingHttpHeaders, rules: Rules): Admitted {
  checkShape(body, rules.novelties);
  const model = findModel(rules.models, body.model);
  const betas = String(headers['anthropic-beta'] ?? '').split(/\s*,\s*/);
  if (!rules.contextEditing) refuseContextEditing(body, betas);
  refuseTools(body, rules);
  checkSettings(body, model, betas);
  checkEdits(body, model, betas);

  const turns = turnsOf(body.messages);
  checkContent(body, turns, model, rules.novelties);
  checkPairing(turns);
  checkMedia(turns, model);

  const prompt = promptOf(body, turns, rules.countTokens);
  checkMarkers(prompt, body);
  const { parts: readable, sign } = verifyThinking(prompt, body, model, rules.foreignThinking);
  const { parts, applied } = applyEdits(readable, body, rules.countTokens);
  const inputTokens = totalTokens(parts);
  if (inputTokens > model.window) fail(400, `prompt is too long: ${inputTokens} tokens > ${model.window} maximum`);
  return { body, model, turns, parts, inputTokens, appliedEdits: applied, sign };
}

function refuseTools({ tools }: RequestBody, { eagerInput = true, webSearch = true }: Rules): void {
  for (const [index, tool] of (tools ?? []).entries()) {
    if (!eagerInput && 'eager_input_streaming' in tool)
      fail(400, `tools.${index}.custom.eager_input_streaming: Extra inputs are not permitted`);
    if (!webSearch && tool.type?.startsWith('web_search'))
      fail(400, 'Web search is not enabled for this organization.');
  }
}

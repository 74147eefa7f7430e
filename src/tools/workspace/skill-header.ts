/** The YAML header of a `SKILL.md`, as people write it. */
import { z } from 'zod';
import { describeIssues } from '../../contract/input.js';

/** A value that is neither yes nor no leaves the skill out, with a warning, so a slip never opens it to the model. */
const flag = z.preprocess((value) => String(value).trim(), z.stringbool({ error: 'expected true or false' }));

const fields = z.object({
  name: z.coerce.string().nullish(),
  description: z.string(),
  disablemodelinvocation: flag.optional(),
  userinvocable: flag.optional(),
});

interface SkillHeader {
  name?: string;
  description: string;
  forModel: boolean;
  forPerson: boolean;
}

export async function readHeader(header: string): Promise<SkillHeader> {
  const { parseDocument } = await import('yaml');
  // YAML takes a no-break space, as pasted from a web page, for part of the key.
  const document = parseDocument(header.replace(/\p{Zs}/gu, ' '));
  const entries = document.errors.length > 0 ? looseEntries(header) : Object.entries(document.toJS() ?? {});
  const plainKeys = entries.map(([key, value]) => [key.toLowerCase().replace(/[^a-z]/g, ''), value]);
  const { data, error } = fields.safeParse(Object.fromEntries(plainKeys));
  if (error) throw new Error(describeIssues(error).replace('disablemodelinvocation', 'disable-model-invocation'));
  return {
    name: data.name || undefined,
    description: data.description,
    forModel: !data.disablemodelinvocation,
    forPerson: data.userinvocable ?? true,
  };
}

/** Descriptions often hold a bare colon, which YAML does not allow. A value goes on over the indented lines below it. */
function looseEntries(header: string): [string, string][] {
  const indent = /^[ \t]*/.exec(header)?.[0] ?? '';
  const entries = header
    .replaceAll(`\n${indent}`, '\n')
    .trimStart()
    .split(/\n(?=\S)/);
  return entries.flatMap((entry): [string, string][] => {
    const [, key, written] = /^([\w-]+)\s*:(.*)$/s.exec(entry) ?? [];
    if (key === undefined || written === undefined) return [];
    const value = (key === 'description' ? written : written.replace(/\s#.*/g, '')).trim();
    return [[key, value.replace(/^[>|][+-]?\s+/, '').replace(/^(["'])(.*)\1$/s, '$2')]];
  });
}

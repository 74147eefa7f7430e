/**
 * The operator's activities and workflows as tools. `define.ts` is what users write against. A call is checked and
 * authorised as any other, and then parked while the session's own workflow schedules the work.
 */
import { ConfigError } from '../../config/loaded.js';
import type { Config } from '../../config/schema.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { compileProblem, faultsIn } from '../../json-schema/validate.js';
import { encodedBytes, grouped, messageOf } from '../../policy/text.js';
import { inThread } from '../../system/thread.js';
import type { StandardSchema, ToolDefinition } from '../custom/define-tool.js';
import { customTool } from '../custom/index.js';
import type { ParkingTool } from '../tool.js';
import { activityTool, type TemporalToolDefinition, workflowTool } from './define.js';

/** The input enters history twice, and ten calls may be scheduled in one workflow task. */
const LARGEST_INPUT = 256_000;
const VALIDATOR = { module: 'json-schema/validate.js', seconds: 5 };

export function isTemporalTool(definition: ToolDefinition): definition is TemporalToolDefinition {
  return 'scheduled' in definition;
}

export function temporalTool(definition: TemporalToolDefinition): ParkingTool {
  const { run: _, replaySafe: __, ...described } = customTool(definition);
  return {
    ...described,
    park(input, { key }) {
      if (encodedBytes(input) > LARGEST_INPUT)
        throw new Error(`The input may have ${grouped(LARGEST_INPUT)} bytes at most.`);
      return { kind: 'schedule', target: definition.scheduled, input, id: key };
    },
    resume: (_input, { returned }) => returned && { outcome: returned.failed ? 'error' : 'done', text: returned.text },
  };
}

/** Those that the config declares, with a JSON Schema in place of a library's. */
export function configuredTemporalTools({ temporalTools }: Config): ToolDefinition[] {
  return Object.entries(temporalTools).map(([name, declared]) => {
    const common = { name, input: standardSchemaOf(declared.inputSchema) };
    try {
      return 'activityType' in declared
        ? activityTool({ ...declared, ...common } as never)
        : workflowTool({ ...declared, ...common } as never);
    } catch (error) {
      throw new ConfigError(`temporalTools.${name}: ${messageOf(error)}`);
    }
  });
}

/** A schema that cannot be compiled would otherwise show only as an error at each call. */
export async function checkConfiguredSchemas({ temporalTools }: Config): Promise<void> {
  for (const [name, { inputSchema }] of Object.entries(temporalTools)) {
    const problem = await inThread<typeof compileProblem>({ ...VALIDATOR, name: 'compileProblem' }, inputSchema);
    if (problem) throw new ConfigError(`temporalTools.${name}.inputSchema: ${problem}`);
  }
}

function standardSchemaOf(schema: JsonObject): StandardSchema {
  const validate: StandardSchema['~standard']['validate'] = async (value) => {
    const faults = await inThread<typeof faultsIn>({ ...VALIDATOR, name: 'faultsIn' }, value, schema, 'the input');
    return faults.length === 0 ? { value } : { issues: faults.map((message) => ({ message })) };
  };
  return { '~standard': { vendor: 'perdure', validate } };
}

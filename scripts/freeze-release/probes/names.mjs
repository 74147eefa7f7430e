import { until } from '../until.mjs';
import { shapeOf } from './shapes.mjs';

/**
 * The names by which Temporal reaches Perdure, and the shape of a status. `modules` are those whose exports count,
 * `activities` are as the client's worker registered them, and that worker's model must answer.
 */
export async function readNames({ client, id, modules, activities }) {
  await client.result(await client.send(id, 'Look.', { input: { workspace: '.', idleTimeout: 600 } }));
  const status = await until(() => client.status(id).then((found) => found.state === 'idle' && found));
  const { temporal } = client;
  const handle = temporal.workflow.getHandle(id);
  const { definition } = await handle.query('__temporal_workflow_metadata');
  await handle.signal('finish');
  await handle.result();
  const { customAttributes } = await temporal.connection.operatorService.listSearchAttributes(temporal.options);

  return [
    ...Object.entries(modules).flatMap(([name, exported]) => Object.keys(exported).map((key) => `${name}: ${key}`)),
    ...Object.keys(activities).map((name) => `activity: ${name}`),
    ...['query', 'signal', 'update'].flatMap((kind) =>
      definition[`${kind}Definitions`]
        .filter(({ name }) => !name.startsWith('__'))
        .map(({ name }) => `${kind}: ${name}`),
    ),
    ...Object.keys(customAttributes).flatMap((name) => (name.startsWith('Perdure') ? `search attribute: ${name}` : [])),
    ...shapeOf(status, 'status'),
  ].sort();
}

import { keysOf } from './config.mjs';

/** From a server's `/openapi.json`: a line for each route, its role, and each type that a parameter or a field has. */
export async function readRoutes(url) {
  const { paths, components } = await (await fetch(`${url}/openapi.json`)).json();
  const inlined = (schema) =>
    JSON.parse(JSON.stringify(schema), (_key, value) => {
      if (value?.$ref) return inlined(components.schemas[value.$ref.split('/').at(-1)]);
      if (value?.allOf) return { anyOf: value.allOf };
      return Array.isArray(value?.type) ? { anyOf: value.type.map((type) => ({ ...value, type })) } : value;
    });
  const fieldsOf = (name, { content = {} } = {}) =>
    Object.entries(content).flatMap(([type, { schema = {} }]) => [
      `${name} is ${type}`,
      ...keysOf(inlined(schema), name),
    ]);

  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, { operationId, description = '', parameters = [], ...bodies }]) =>
      [
        `is ${operationId}`,
        `needs ${/role `(\w+)`/.exec(description)?.[1] ?? 'no token'}`,
        ...parameters.flatMap(({ name, in: place, schema }) => keysOf(inlined(schema), `${place}.${name}`)),
        ...fieldsOf('body', bodies.requestBody),
        ...Object.entries(bodies.responses).flatMap(([status, response]) => [status, ...fieldsOf(status, response)]),
      ].map((fact) => `${method.toUpperCase()} ${path} ${fact}`),
    ),
  );
}

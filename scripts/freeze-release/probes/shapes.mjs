/** Fields that say which kind of object this is. */
const TAGS = ['hook_event_name', 'type', 'kind', 'outcome'];
/** These hold what a model, a tool's author or an operator wrote. */
const OPAQUE = ['input', 'inputSchema', 'tool_input', 'raw', 'output', 'value'];

/** A line for each field with its type, as in `run(tool_end,done).preview: string`. */
export function shapeOf(value, path) {
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => shapeOf(item, `${path}[]`))];
  if (value === null) return [`${path}: null`];
  if (typeof value !== 'object') return [`${path}: ${typeof value}`];
  const tags = TAGS.flatMap((tag) => value[tag] ?? []);
  const here = tags.length > 0 ? `${path}(${tags})` : path;
  return Object.entries(value).flatMap(([key, field]) =>
    OPAQUE.includes(key) ? `${here}.${key}: present` : shapeOf(field, `${here}.${key}`),
  );
}

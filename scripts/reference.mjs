// Writes perdure.schema.json and docs/reference/settings.md from the config's schema. With --check, fails if either is stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { z } from 'zod';
import { configSchema } from '../dist/config/schema.js';

const schema = z.toJSONSchema(configSchema, {
  io: 'input',
  target: 'draft-7',
  override({ jsonSchema }) {
    if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
  },
});

const code = (value) => `\`${JSON.stringify(value)}\``;

function typeOf({ enum: values, const: only, anyOf, type, items }) {
  if (values || only) return (values ?? [only]).map(code).join(', ');
  if (anyOf) return anyOf.map(typeOf).join(' or ');
  return type === 'array' ? `list of ${typeOf(items)}` : type;
}

const isDescribed = ({ properties }) => Object.values(properties).every(({ description }) => description);

function rowsOf({ properties }, prefix = '') {
  return Object.entries(properties).flatMap(([name, field]) => {
    if (field.properties && !field.required) return rowsOf(field, `${prefix}${name}.`);
    const usual = field.default === undefined ? '' : code(field.default);
    const row = `| \`${prefix}${name}\` | ${typeOf(field)} | ${usual} | ${field.description} |`;
    return [
      row,
      ...(field.properties && isDescribed(field) ? rowsOf(field, `${prefix}${name}.`) : []),
      ...(field.additionalProperties?.properties ? rowsOf(field.additionalProperties, `${prefix}${name}.<id>.`) : []),
    ];
  });
}

const page = `# Settings

Every key of \`perdure.json\`. [Configuration](configuration.md) says where the file is found and what overrides it.
\`npm run reference\` generates this page.

| Key | Type | Default | Meaning |
|---|---|---|---|
${rowsOf(schema).join('\n')}
`;

const files = { 'perdure.schema.json': `${JSON.stringify(schema, null, 2)}\n`, 'docs/reference/settings.md': page };
for (const [name, text] of Object.entries(files)) {
  const path = new URL(`../${name}`, import.meta.url);
  if (!process.argv.includes('--check')) writeFileSync(path, text);
  else if (readFileSync(path, 'utf8') !== text) {
    console.error(`${name} is stale. Run \`npm run reference\`.`);
    process.exitCode = 1;
  }
}

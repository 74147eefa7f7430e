// Writes perdure.schema.json and the generated pages of docs/reference. With --check, fails if any is stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { API, SignatureKind, SymbolFlags } from 'typescript/sync';
import { z } from 'zod';
import { configSchema } from '../dist/config/schema.js';

const inRepository = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const code = (text) => `\`${text}\``;
const json = (value) => code(JSON.stringify(value));
const item = (...parts) => `- ${parts.filter(Boolean).join(' ')}`;
const GENERATED = '`npm run reference` generates this page.';

// Settings, from the config's schema

const schema = z.toJSONSchema(configSchema, {
  io: 'input',
  target: 'draft-7',
  override({ jsonSchema }) {
    if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
  },
});

function typeOf({ enum: values, const: only, anyOf, type, items }) {
  if (values || only) return (values ?? [only]).map(json).join(', ');
  if (anyOf) return anyOf.map(typeOf).join(' or ');
  return type === 'array' ? `list of ${typeOf(items)}` : type;
}

/** The default where it shows the type, and otherwise the type. */
function valuesOf(field) {
  if (field.default === undefined || field.default.length === 0 || field.type === 'object') return typeOf(field);
  return field.enum ? `${json(field.default)} of ${typeOf(field)}` : json(field.default);
}

const isDescribed = ({ properties }) => Object.values(properties).every(({ description }) => description);

function settingsOf({ properties }, prefix = '') {
  return Object.entries(properties).flatMap(([name, field]) => {
    const key = `${prefix}${name}`;
    if (field.properties && !field.required) return settingsOf(field, `${key}.`);
    return [
      { key, text: `(${valuesOf(field)}): ${field.description}` },
      ...(field.properties && isDescribed(field) ? settingsOf(field, `${key}.`) : []),
      ...(field.additionalProperties?.properties ? settingsOf(field.additionalProperties, `${key}.<id>.`) : []),
    ];
  });
}

/** Keys of one section that mean the same, such as each channel's `allowFrom`, share a line. */
function settingLines() {
  const lines = new Map();
  for (const { key, text } of settingsOf(schema)) {
    const meaning = `${key.split('.')[0]} ${text}`;
    if (!lines.has(meaning)) lines.set(meaning, { keys: [], text });
    lines.get(meaning).keys.push(code(key));
  }
  return [...lines.values()].map(({ keys, text }) => item(keys.join(', '), text));
}

const settings = `# Settings

Every key of [\`perdure.json\`](configuration.md), with its default, or its type if it is unset or empty.
${GENERATED}

${settingLines().join('\n')}
`;

// The library and the events, from the compiler's view of the entry points

const compiler = new API({ cwd: inRepository('') });
const [{ program, checker }] = compiler.createSnapshot({ openProjects: [inRepository('tsconfig.json')] }).getProjects();

function exportsOf(file) {
  const module = checker.getSymbolAtLocation(program.getSourceFile(inRepository(file)));
  return checker
    .getExportsOfModule(module)
    .map((symbol) => (symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol))
    .toSorted((a, b) => a.name.localeCompare(b.name, 'en'));
}

const nodeOf = (symbol) => symbol.declarations[0]?.resolve();
const isOurs = (symbol) => nodeOf(symbol)?.getSourceFile().fileName.startsWith(inRepository('src')) ?? true;
const isPublic = (symbol) => !symbol.name.includes('#') && !/^private /.test(nodeOf(symbol)?.getText() ?? '');
const oneLine = (text = '') => text.replace(/\s*\n\s*\*?\s*/g, ' ').trim();
const commentOf = (symbol) => oneLine(checker.getDocumentationCommentOfSymbol(symbol));
const nameOf = ({ name, flags }) => (flags & SymbolFlags.Optional ? `${name}?` : name);
const signatureOf = (symbol) => checker.getSignaturesOfType(checker.getTypeOfSymbol(symbol), SignatureKind.Call)[0];

/** Without those that the type inherits from a library, such as the methods of a string. */
const membersOf = (type) => checker.getPropertiesOfType(type).filter((member) => isOurs(member) && isPublic(member));

/** The exported type in a text such as `Promise<Receipt>`, if it has one. */
const listedIn = (text, listed) => text.match(/\w+/g)?.findLast((name) => listed.has(name));

/** An object's type is given as its fields, unless the page lists it under its name. */
function parameterOf(symbol, listed) {
  const { name, type } = nodeOf(symbol);
  const written = type?.getText() ?? '';
  const exported = listedIn(written, listed);
  if (exported) return written.includes('|') ? written : exported;
  const fields = membersOf(checker.getNonNullableType(checker.getTypeOfSymbol(symbol)));
  return fields.length > 0 ? `{${fields.map((field) => field.name).join(', ')}}` : name.getText();
}

function callOf(symbol, listed) {
  const signature = signatureOf(symbol);
  if (!signature) return code(nameOf(symbol));
  const parameters = signature.getParameters().map((parameter) => parameterOf(parameter, listed));
  const returned = checker.typeToString(checker.getReturnTypeOfSignature(signature));
  const result = listedIn(returned, listed);
  const gives = result ? `: ${returned.startsWith('AsyncGenerator') ? `AsyncGenerator<${result}>` : result}` : '';
  return code(`${symbol.name}(${parameters.join(', ')})${gives}`);
}

/** Each of `OBJECTS` gets a line for each member, and any other type one line with the names of its fields. */
function linesOf(symbol, listed) {
  if (symbol.flags & SymbolFlags.Function) return [item(callOf(symbol, listed), commentOf(symbol))];
  // Only Temporal calls the plugin's methods.
  const members = symbol.name === 'PerdurePlugin' ? [] : membersOf(checker.getDeclaredTypeOfSymbol(symbol));
  if (!OBJECTS.includes(symbol.name)) {
    const fields = members.length > 0 ? ` {${members.map(nameOf).join(', ')}}` : '';
    return [item(code(`${symbol.name}${fields}`), commentOf(symbol))];
  }
  return [item(code(symbol.name)), ...members.map((one) => `  ${item(callOf(one, listed), commentOf(one))}`)];
}

const ENTRY_POINTS = {
  perdure: 'src/index.ts',
  'perdure/workflow': 'src/workflow.ts',
  'perdure/testing': 'src/testing/index.ts',
};
/** What a program holds and calls. */
const OBJECTS = ['PerdureClient', 'PerdureWorker', 'ChildSession', 'ScriptedEndpoint'];

function librarySections() {
  const entries = Object.entries(ENTRY_POINTS).map(([name, file]) => [name, exportsOf(file)]);
  const listed = new Set(entries.flatMap(([, symbols]) => symbols.map(({ name }) => name)));
  const workflows = exportsOf('src/workflows/index.ts');
  const described = new Set(workflows);
  return entries.map(([name, symbols]) => {
    const again = symbols.filter((symbol) => described.has(symbol));
    const own = symbols.filter((symbol) => !described.has(symbol));
    for (const symbol of own) described.add(symbol);
    const rank = ({ name, flags }) => (flags & SymbolFlags.Function ? 0 : OBJECTS.includes(name) ? 1 : 2);
    const lines = own.toSorted((a, b) => rank(a) - rank(b)).flatMap((symbol) => linesOf(symbol, listed));
    const also = again.length > 0 ? [item('Also', again.map((symbol) => code(symbol.name)).join(', '))] : [];
    return `## ${code(name)}\n\n${[...lines, ...also].join('\n')}`;
  });
}

const library = `# The library

Every export, without the options that are Temporal's own. Calls on a client or a session are asynchronous. The package's
declarations give each field's type and meaning. ${GENERATED}

${librarySections().join('\n\n')}
`;

function withValues(field) {
  const type = checker.getTypeOfSymbol(field);
  const values = type.isUnionType() ? type.getTypes().map(({ value }) => value) : [undefined];
  return values.every((value) => typeof value === 'string') ? `${nameOf(field)}: ${values.join('|')}` : nameOf(field);
}

/** The compiler attaches no comment to a member of a union, so it is read from the text before it. */
function eventLine(event) {
  const members = membersOf(event).filter(({ name }) => !['at', 'id', 'cursor'].includes(name));
  const tag = members.find(({ name }) => name === 'type');
  const literal = nodeOf(tag).parent;
  const before = literal.getSourceFile().text.slice(0, literal.getStart());
  const comment = /\/\*\*((?:(?!\*\/).)*)\*\/[\s|]*$/s.exec(before)?.[1];
  const fields = members.filter((member) => member !== tag).map(withValues);
  return item(code(`${checker.getTypeOfSymbol(tag).value} {${fields.join(', ')}}`), oneLine(comment));
}

const sessionEvent = exportsOf('src/index.ts').find(({ name }) => name === 'SessionEvent');
const events = `# Events

What \`client.events\`, \`--output-format stream-json\` and [HTTP](http.md#events) give. Each has a \`type\`, a time \`at\`, a
\`cursor\` from which to resume, and an \`id\` if a retry may publish it again. ${GENERATED}

${checker.getDeclaredTypeOfSymbol(sessionEvent).getTypes().map(eventLine).toSorted().join('\n')}
`;
compiler.close();

const files = {
  'perdure.schema.json': `${JSON.stringify(schema, null, 2)}\n`,
  'docs/reference/settings.md': settings,
  'docs/reference/library.md': library,
  'docs/reference/events.md': events,
};
for (const [name, text] of Object.entries(files)) {
  if (!process.argv.includes('--check')) writeFileSync(inRepository(name), text);
  else if (readFileSync(inRepository(name), 'utf8') !== text) {
    console.error(`${name} is stale. Run \`npm run reference\`.`);
    process.exitCode = 1;
  }
}

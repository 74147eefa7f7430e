/** A rich message, which is how Telegram sends lists, tables and headings, as Markdown. It has no `text` of its own. */

type Node = Record<string, unknown>;

/** `takeFile` is given each block, and returns the name of the file that the block holds, if any. */
export function richText(blocks: unknown, takeFile: (block: Node) => string | undefined): string {
  const rendered = nodesOf(blocks).map((block) => {
    const file = takeFile(block);
    const inner = richText(block.blocks, takeFile);
    const body = file ? `[${file}]` : blockText(block, inner, takeFile);
    return [body, inline(block.caption), inline(block.credit)].filter(Boolean).join('\n');
  });
  return rendered.filter(Boolean).join('\n\n');
}

function blockText(block: Node, inner: string, takeFile: (block: Node) => string | undefined): string {
  const text = inline(block.text) || inline(block.expression);
  switch (block.type) {
    case 'heading':
      return `${'#'.repeat(Math.min(Math.abs(Number(block.size)) || 1, 6))} ${text}`;
    case 'pre':
      return `\`\`\`${inline(block.language)}\n${text}\n\`\`\``;
    case 'blockquote':
    case 'expandable_blockquote':
    case 'pullquote':
      return (text || inner).replace(/^/gm, '> ');
    case 'list':
      return nodesOf(block.items)
        .map((item) => {
          const box = item.has_checkbox ? `[${item.is_checked ? 'x' : ' '}] ` : '';
          return `${inline(item.label) || '-'} ${box}${richText(item.blocks, takeFile).replaceAll('\n', '\n  ')}`;
        })
        .join('\n');
    case 'table':
      return [block.cells]
        .flat()
        .map((row) => `| ${nodesOf(row).map(inline).join(' | ')} |`)
        .join('\n');
    case 'map':
      return `[location ${Object(block.location).latitude}, ${Object(block.location).longitude}]`;
    case 'buttons':
      return nodesOf(block.buttons).map(inline).join(' | ');
    case 'divider':
      return '---';
    case 'anchor':
    case 'paragraph':
      return text;
    default:
      // A block of a kind that is not known keeps what text it has.
      return [inline(block.summary), text, inner].filter(Boolean).join('\n') || `[${block.type}, which cannot be read]`;
  }
}

/** Styles are dropped, except those that change what the words mean. */
function inline(given: unknown): string {
  if (typeof given === 'string') return given;
  if (Array.isArray(given)) return given.map(inline).join('');
  if (typeof given !== 'object' || given === null) return '';
  const { type, text, expression, alternative_text, button, url, credit } = given as Node;
  const words = inline(text ?? expression ?? alternative_text ?? button);
  if (type === 'code') return `\`${words}\``;
  if (type === 'strikethrough') return `~~${words}~~`;
  const aside = inline(url ?? credit);
  return aside && aside !== words ? `${words} (${aside})` : words;
}

function nodesOf(list: unknown): Node[] {
  return Array.isArray(list) ? list.map((node) => Object(node)) : [];
}

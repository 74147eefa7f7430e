/** A page of megabytes takes seconds to convert, so this is called only through `inThread`. */
import { NodeHtmlMarkdown } from 'node-html-markdown';

export function markdownOf(html: string): string {
  return NodeHtmlMarkdown.translate(html.replace(/^\s*<!doctype[^>]*>/i, ''));
}

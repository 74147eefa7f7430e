import { expect, test } from 'vitest';
import { richText } from '../../src/channels/feishu/card.js';
import { toMrkdwn } from '../../src/channels/slack/mrkdwn.js';
import { toHtml } from '../../src/channels/telegram/html.js';
import { asMarkdownText } from '../../src/policy/labels.js';

test("an address in escaped text, such as an approval's rule, gains no backslashes", () => {
  const markdown = asMarkdownText('Bash(curl https://a.test/?a&b#c www.a.test/*)');
  expect(toMrkdwn(markdown)).toBe('Bash(curl https://a.test/?a&amp;b#c www.a.test/*)');
  expect(toHtml(markdown)).toBe('Bash(curl https://a.test/?a&amp;b#c www.a.test/*)');
  expect(richText(markdown)).toMatchObject({ content: 'Bash(curl https://a.test/?a&b#c www.a.test/&#42;)' });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toMrkdwn } from '../../src/channels/slack/mrkdwn.js';

test.each([
  ['**a** *b* ~~c~~ `d<e`', '*a* _b_ ~c~ `d&lt;e`'],
  ['# A **big** one\n\ntext', '*A big one*\n\ntext'],
  ['**two\nlines**', '*two*\n*lines*'],
  ['```ts\na && <b>\n```', '```\na &amp;&amp; &lt;b&gt;\n```'],
  ['````\n```\n````', '```\n`·`·`\n```'],
  ['\\*not bold\\* in snake_case', '·*·not bold·*· in snake_case'],
  ['mcp\\_\\_git\\_\\_log, Bash(rm \\~/\\*.log)', 'mcp__git__log, Bash(rm ~/*.log)'],
  ['**Bash** \\*.log\n\\*.txt \\_a\\_', '*Bash* ·*·.log\n*.txt ·_·a·_·'],
  ['```\nrm *_a_* ~b~ `c`\n```', '```\nrm *_a_* ~b~ `c`\n```'],
  ['| a |\n|---|\n| 1 |', '```\n| a |\n|---|\n| 1 |\n```'],
  ['3. a\n   - b\n     - [x] c\n4. d', '3. a\n    • b\n        • ☑ c\n4. d'],
  ['> a\n> > b\n>\n> ```\n> > c\n> d\n> ```', '> a\n> b\n```\n&gt; c\nd\n```'],
  ['[**a** > b](https://a.test/?a|b&c) https://a.test', '<https://a.test/?a%7Cb&amp;c|a &gt; b> <https://a.test>'],
  ['[![logo](https://a.test/a.png)](https://a.test)', '<https://a.test|logo>'],
  ['[all](!channel) [a.ts](src/a.ts) <@U1>', 'all (!channel) a.ts &lt;@U1&gt;'],
])('%j becomes %j', (markdown, mrkdwn) => {
  expect(toMrkdwn(markdown).replaceAll('\u00ad', '·')).toBe(mrkdwn);
});

test('no Markdown comes out empty, or with an angle bracket that opens anything but a link to the web', () => {
  const parts = [...'<>[]()|\\*`#\n ', '!here', '@U1', '<!channel>', 'https://a.test', '](', '```', '&lt;', '- '];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 20 }), (chosen) => {
      expect(toMrkdwn(chosen.join(''))).not.toMatch(/^$|<(?!https:\/\/)/);
    }),
    { numRuns: 2000 },
  );
});

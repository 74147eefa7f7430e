// A chat in which somebody writes once, presses the last button of the first message that has any, and then leaves.
import { once } from 'node:events';

export function createAdapter() {
  const from = { chat: { id: 'lobby' }, sender: { id: '42' } };
  let listener;
  return {
    check: async () => 'memo',
    async listen(given, signal) {
      listener = given;
      listener.connected();
      await listener.receive({ kind: 'message', id: '1', ...from, text: 'Build.', files: [], group: false });
      await once(signal, 'abort');
    },
    fits: () => true,
    async send(_chat, { key, buttons }) {
      if (buttons) await listener.receive({ kind: 'click', id: '2', ...from, payload: buttons.at(-1).payload });
      return key;
    },
    async edit() {},
  };
}

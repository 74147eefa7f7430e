/** Something that a person sets off, with whether it is under way and why it failed. */
import { useState } from 'preact/hooks';
import { messageOf } from '../../policy/text.js';

export interface Action {
  busy: boolean;
  problem?: string;
  run(work: () => Promise<unknown>): void;
}

export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false });
  const run = (work: () => Promise<unknown>): void => {
    if (state.busy) return;
    setState({ busy: true });
    work().then(
      () => setState({ busy: false }),
      (error: unknown) => setState({ busy: false, problem: messageOf(error) }),
    );
  };
  return { ...state, run };
}

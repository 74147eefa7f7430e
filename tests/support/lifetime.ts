/** How long a test's workers, clients and processes last: for the test, or for all the tests that share them. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, onTestFinished } from 'vitest';

type Ending = () => unknown;

/** Set within the set-up of something shared. Two of those can run at once. */
const sharedEndings = new AsyncLocalStorage<Ending[]>();

export function atEnd(ending: Ending): void {
  const endings = sharedEndings.getStore();
  if (endings) endings.push(ending);
  else onTestFinished(async () => void (await ending()));
}

/** Call it in a file or a `describe`. The first test to ask sets the thing up, and it ends after the last. */
export function shared<T>(setUp: (context) => Promise<T>): (context?) => Promise<T> {
  const endings: Ending[] = [];
  let made: Promise<T> | undefined;
  afterAll(async () => {
    for (const ending of endings.reverse()) await ending();
  });
  return (context) => {
    made ??= sharedEndings.run(endings, setUp, context);
    return made;
  };
}

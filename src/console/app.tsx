/** Signs in, and then shows the list beside what the address names. */
import type { VNode } from 'preact';
import { type Caller, CallerContext, may } from './data/caller.js';
import { get } from './data/http.js';
import { useRoute } from './data/route.js';
import { useToken } from './data/token.js';
import { useLoaded } from './data/use-loaded.js';
import { Sidebar } from './list/sidebar.js';
import { NewSession } from './session/new-session.js';
import { Session } from './session/session.js';
import { SignIn } from './sign-in.js';

const RETRY_MS = 2000;

export function App(): VNode | null {
  const token = useToken();
  return token ? <SignedIn key={token} /> : <SignIn />;
}

function SignedIn(): VNode | null {
  const { value: caller, error } = useLoaded('me', (signal) => get<Caller>('v1/me', signal), { retryMs: RETRY_MS });
  const route = useRoute();
  if (!caller) return error ? <SignIn problem={error.message} /> : null;
  return (
    <CallerContext.Provider value={caller}>
      <div class="app" data-page={route.page}>
        <Sidebar current={route.page === 'session' ? route.id : undefined} />
        {route.page === 'session' ? (
          <Session key={route.id} id={route.id} />
        ) : (
          <main class="start">
            {may(caller, 'send') ? <NewSession /> : <p class="muted">Choose a session to read it.</p>}
          </main>
        )}
      </div>
    </CallerContext.Provider>
  );
}

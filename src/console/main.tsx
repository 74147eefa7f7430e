/**
 * The web console, which reaches sessions only through the HTTP API. This file signs in, and shows the list beside what
 * the address names. `data` fetches, follows and keeps, `sidebar.tsx`, `session` and `details` are the three columns,
 * `schedules.tsx` is a page of its own, and `parts` are what they share. No text is ever parsed as HTML.
 */
import { render, type VNode } from 'preact';
import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import {
  type Caller,
  CallerContext,
  lastRefusal,
  setToken,
  storedToken,
  takeLinkedToken,
  useMay,
} from './data/account.js';
import { claimDrafts } from './data/drafts.js';
import { request } from './data/http.js';
import { useAction, useLoaded } from './data/loading.js';
import { useRoute } from './data/route.js';
import { Loading, Problem } from './parts/controls.js';
import { keepFocusInPlace } from './parts/focus.js';
import { Schedules } from './schedules.js';
import { NewSession } from './session/new-session.js';
import { Session, type Visits } from './session/session.js';
import { Sidebar } from './sidebar.js';

/** A token's role may change while its page is open. */
const CALLER_REFRESH_MS = 30_000;

function App(): VNode | null {
  const [token, showToken] = useState(storedToken);
  const { run, busy, problem } = useAction();
  // A token replaces the stored one only once the server has taken it, so a stale link signs nobody out.
  const signIn = (offered: string): void => run(() => request('v1/me', { token: offered }, () => setToken(offered)));

  useLayoutEffect(() => {
    const followLink = (): void => {
      const linked = takeLinkedToken();
      if (linked) signIn(linked);
    };
    followLink();
    addEventListener('hashchange', followLink);
    addEventListener('storage', () => showToken(storedToken()));
  }, []);

  if (!token) return <SignIn busy={busy} problem={problem ?? lastRefusal()} onToken={signIn} />;
  return <SignedIn key={token} problem={problem && `That sign-in link did not work. ${problem}`} />;
}

function SignedIn({ problem }: { problem?: string }): VNode {
  const caller = useLoaded<Caller>('v1/me', { everyMs: CALLER_REFRESH_MS });
  const name = caller.value?.name;
  useMemo(() => name !== undefined && claimDrafts(name), [name]);
  if (!caller.value) {
    return (
      <main class="sign-in">
        <Loading of={caller} />
      </main>
    );
  }
  return (
    <CallerContext.Provider value={caller.value}>
      <Pages problem={problem} />
    </CallerContext.Provider>
  );
}

function Pages({ problem }: { problem?: string }): VNode {
  const route = useRoute();
  const [visits] = useState<Visits>(() => new Map());
  const maySend = useMay('send');
  return (
    <div class="app" data-page={route.page}>
      <Sidebar current={route.page === 'session' ? route.id : undefined} problem={problem} />
      {route.page === 'session' ? (
        <Session key={route.id} id={route.id} visits={visits} />
      ) : route.page === 'schedules' ? (
        <Schedules />
      ) : (
        <main class="start">{maySend ? <NewSession /> : <p class="muted">Choose a session to read it.</p>}</main>
      )}
    </div>
  );
}

function SignIn({ busy, problem, onToken }: { busy: boolean; problem?: string; onToken(token: string): void }): VNode {
  const [text, setText] = useState('');
  const submit = (event: Event): void => {
    event.preventDefault();
    onToken(text.trim());
  };
  return (
    <main class="sign-in">
      <form onSubmit={submit}>
        <img src="icon.svg" alt="" width="44" height="44" />
        <h1>Sign in to Perdure</h1>
        <p class="muted">
          Paste a token, or open the link that <code>perdure serve</code> printed.
        </p>
        <input
          type="password"
          aria-label="Token"
          placeholder="Token"
          autocomplete="current-password"
          pattern="\s*[!-~]+\s*"
          required
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
        />
        <button type="submit" class="primary" disabled={busy}>
          Sign in
        </button>
        <Problem>{problem}</Problem>
      </form>
    </main>
  );
}

keepFocusInPlace();
render(<App />, document.body);

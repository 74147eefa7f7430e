/** Asks for a token. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { setToken } from './data/token.js';
import { Problem } from './parts/problem.js';

export function SignIn({ problem }: { problem?: string }): VNode {
  const [text, setText] = useState('');
  const submit = (event: Event): void => {
    event.preventDefault();
    setToken(text.trim());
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
        <button type="submit" class="primary">
          Sign in
        </button>
        <Problem>{problem}</Problem>
      </form>
    </main>
  );
}

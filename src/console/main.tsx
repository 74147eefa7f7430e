/**
 * The web console, which reaches sessions only through the HTTP API. `data` fetches and follows, `list`, `session` and
 * `details` are the three columns, and `parts` are what they share. No text is ever parsed as HTML.
 */
import { render } from 'preact';
import { App } from './app.js';

render(<App />, document.body);

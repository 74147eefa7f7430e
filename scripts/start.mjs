// `npm start -- ARGS` is `perdure ARGS`, in the folder where it was typed. With no arguments it is the demo.
import './set-up.mjs';

process.chdir(process.env.INIT_CWD ?? '.');
if (process.argv.length === 2) process.argv.push('demo');
await import('../dist/cli/main.js');

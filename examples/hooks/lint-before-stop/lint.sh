#!/bin/sh
# Exit code 2 rejects the agent's "done", and standard error tells it why.
findings=$(npm run --silent lint 2>&1) && exit 0
printf 'The linter fails. Fix this before you finish:\n%s\n' "$findings" >&2
exit 2

#!/bin/sh
# Delivery is at least once, so an event that is already in the log is skipped.
line=$(jq -r '[.event_id, .session_id, .error, .error_details] | @tsv')
grep -qF "$(printf '%s' "$line" | cut -f1)" alerts.log 2>/dev/null || printf '%s\n' "$line" >> alerts.log

/**
 * The shell scripts that run a command with no worker alive.
 *
 * Invariant: a command begins only after its supervisor has created the journal, and only one can create it. So however
 * many attempts start a supervisor, the command runs at most once.
 * - The worker dies before the journal exists: nothing has begun, and the retry starts a supervisor.
 * - It dies afterwards: the supervisor carries on, and the retry follows the journal and the stored output.
 * - The supervisor dies before it notes the exit code: its lease lapses, and the outcome is reported as unknown.
 * - The machine restarts, which can lose an unsynced journal: the claim names another boot, so nothing is started again.
 *
 * The scripts keep to bash 3.2, which macOS ships, and start few processes, since every step pays for each. They travel in
 * the environment, and the command in a file, so that an agent's `pkill -f` finds nothing of them to match.
 */

/** Arguments of `bash` that run the script in a variable, and keep it from the script's children. */
export function evaluating(variable: keyof typeof SCRIPTS): string[] {
  return ['-c', `export -n ${variable}; eval "$${variable}"`, 'bash'];
}

/** Reads a count and that many words: a ticket, a folder and a command. A supervisor prints its ticket when it is done. */
const LAUNCHER = `
set -m
while IFS= read -r -d '' count; do
  set --
  while ((count-- > 0)); do
    IFS= read -r -d '' word || exit
    set -- "$@" "$word"
  done
  { cd -- "$2" || { echo "$1"; exit; }; unset OLDPWD; shift 2; exec "$@"; } </dev/null &
  disown
done
`;

/**
 * Three processes: this one waits for the command, `collect` stores its output, and `watch` keeps the deadline and the
 * lease. `journal.ts` reads what they note, and `output.ts` what is stored.
 */
const SUPERVISOR = String.raw`
ticket=$1 folder=$2 boot=$3 mode=$4 volume=$5 timeout_ms=$6 max_bytes=$7 variables=$8
shift 8
journal=$folder/journal
started="started $$ $mode $boot"

note() {
  restore_journal
  echo "$*" >>"$journal"
}

noted() {
  local line
  while read -r line _; do [ "$line" = "$1" ] && return; done <"$journal"
  return 1
}

# A command may delete this folder, and without a journal a retry would run it again.
restore_journal() {
  [ -e "$journal" ] || { mkdir -p "$folder" && printf '%s\nwiped\n' "$started" >>"$journal"; }
}

# An init that reaps late, or a container with none, leaves the group's dead in it. Only Linux's /proc can tell.
only_zombies() {
  local stat line found= member="[)] . [0-9]+ $group " zombie="[)] Z [0-9]+ $group " # State, parent and group.
  for stat in /proc/[0-9]*/stat; do
    read -r line <"$stat" && [[ $line =~ $member ]] || continue
    [[ $line =~ $zombie ]] || return 1
    found=1
  done
  [ "$found" ] || return 1
  kill -KILL -- "-$group" || : # In case one was born during the search.
}

# Whether the command's process group is still there after $1 twentieths of a second.
outlasts() {
  local left=$1
  while kill -0 -- "-$group" && ! only_zombies; do
    ((left-- > 0)) || return 0
    sleep 0.05
  done
  return 1
}

end_group() {
  kill -TERM -- "-$group" && outlasts 10 && kill -KILL -- "-$group"
}

# Fills files named for their offset in the output. Eight make up the limit; past it, the first and the last two stay.
# dd is the one standard tool that copies a bounded amount, holds nothing back, and reports how much it copied.
collect() {
  local capacity=$((max_bytes / 8)) offset=0 size=0 files=1 previous= middle= block reads report
  local counts='([0-9]+)[+]([0-9]+) records out.([0-9]+) byte' # Whole reads, partial reads, bytes.
  block=$((capacity / 16 < 65536 ? capacity / 16 : 65536))
  export LC_ALL=C
  cd "$folder"
  while :; do
    reads=$(((capacity - size) / block))
    report=$(exec dd bs=$block count=$reads 2>&1 >>"$folder/output.$offset") && [[ $report =~ $counts ]] ||
      { note unstored; break; }
    ((BASH_REMATCH[1] + BASH_REMATCH[2] < reads)) && return # The output has ended.
    size=$((size + BASH_REMATCH[3]))
    noted ended && break
    ((capacity - size >= block)) && continue
    middle="$middle $previous"
    ((offset > 0)) && previous=output.$offset
    ((++files > 8)) && rm -f $middle && middle=
    offset=$((offset + size)) size=0
  done
  cat >/dev/null # The writer must not die of a closed pipe.
}

# Reads the group's id, then ticks until a second line says that all output is stored.
watch() {
  local tick=0.2 tick_ms=200 elapsed_ms=0 lingered_ms=0 reason=
  ((BASH_VERSINFO < 4)) && tick=1 tick_ms=1000
  read -r group && [ "$group" ] || return
  until read -r -t $tick; do
    elapsed_ms=$((elapsed_ms + tick_ms))
    restore_journal
    ((elapsed_ms % 1000)) || echo $elapsed_ms 1<>"$folder/lease"
    if noted exit || ! kill -0 $$; then
      # A daemon that left the group may hold the output open for ever.
      (((lingered_ms += tick_ms) < 2000)) || break
    elif [ -z "$reason" ]; then
      ((elapsed_ms >= timeout_ms)) && reason="timeout $timeout_ms"
      [ -e "$folder/stop" ] && reason=stopped
      [ "$reason" ] && { note "$reason"; end_group; }
    fi
  done
  noted exit || end_group
  note ended
  echo $ticket
}

carry_folder_over() {
  local line last= known=
  while IFS= read -r line; do last=$line; done <"$folder/cwd"
  IFS= read -r known <"$folder/../.cwd"
  [ -z "$last" ] || [ "$last" = "$known" ] || printf '%s\n' "$last" >"$folder/../.cwd"
}

mask=$(umask)
umask 077

# Of all attempts, the one that creates the journal runs the command.
set -o noclobber
echo "$started" >"$journal" || { echo $ticket; exit; }
set +o noclobber
# Other hosts take a missing journal as proof that nothing began, so it has to survive a power cut.
[ "$volume" = shared ] && sync "$journal" "$folder" "$folder/.."

# Only watch keeps the worker's pipe, to say when the result is ready.
exec 4> >(watch)
exec >/dev/null
exec 3> >(collect; echo >&4)
[ -e "$variables" ] || variables=/dev/null
exec 17<"$variables" 18<"$folder/command" 19>"$folder/cwd"

umask "$mask"
set -m # Gives the command a process group of its own.
"$@" >&3 2>&3 3>&- 4>&- &
group=$!
set +m
umask 077
echo $group >&4
note group $group

wait $group
note exit $?
[ "$mode" = foreground ] && carry_folder_over
outlasts 4 && { note swept; end_group; }
`;

/**
 * Reads the session's variables from descriptor 17 and the command from 18, and reports its last folder on 19, which
 * also works inside the sandbox. The trap covers a command that exits, and the ending one that sets its own trap. One
 * line, so errors count from line 1.
 */
const SHELL = [
  `IFS= read -r -d '' PERDURE_COMMAND <&18`,
  `IFS= read -r -d '' PERDURE_VARIABLES <&17`,
  'exec 17<&- 18<&-',
  'set -a; eval "$PERDURE_VARIABLES"; set +a',
  `trap '{ builtin pwd -P >&19 || :; } 2>/dev/null' EXIT`,
  'eval "$PERDURE_COMMAND"',
  '{ PERDURE_STATUS=$?; set +exv; builtin pwd -P >&19; exit $PERDURE_STATUS; } 2>/dev/null',
].join('; ');

export const SCRIPTS = { PERDURE_LAUNCHER: LAUNCHER, PERDURE_SUPERVISOR: SUPERVISOR, PERDURE_SHELL: SHELL };

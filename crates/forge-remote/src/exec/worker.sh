# Runs a compile on a worker, and reports what the worker has. It starts in the input root.
# Arguments: the working folder, then variables and the command as `env` takes them.
# It exits with 0 whenever it can report, so the compile's own status is in the report.
own=$(pwd -P)/forge-task
cd "$1" || exit
shift
{ while IFS= read -r path; do printf '%s\0' "$path"; done <"$own/hash" | xargs -0 sha256sum; } >"$own/sums" 2>/dev/null &
env "$@" 2>&1
status=$?
wait
{
  echo "status $status"
  if [ /proc/self/cwd -ef . ]; then echo "neutral yes"; fi
  while IFS= read -r path; do
    if [ -f "$path" ]; then printf 'occupied %s\n' "$path"; fi
  done <"$own/vacant"
  cat "$own/sums" && echo "end yes"
} >"$own/report"

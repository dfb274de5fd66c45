# shellcheck shell=bash
# Processes in the lab, by name, and waiting. All state is in files, so subshells share it.

# pause SECONDS: a sleep without a fork. Tests wait for conditions instead.
pause() {
	read -r -t "$1" <>"$LAB_DIR/pause" || (($? > 128))
}

# wait_until COMMAND...: repeats it until it succeeds. On giving up it shows the last output.
wait_until() {
	local deadline=$((SECONDS + LAB_TIMEOUT)) output=$LAB_DIR/wait.$BASHPID.${#FUNCNAME[@]}
	local delay=20 seconds -
	set +o functrace # bats traces every command, which costs more than most conditions do
	until "$@" &>"$output"; do
		if ((SECONDS > deadline)); then
			echo "gave up after $LAB_TIMEOUT s on: $*" >&2
			head -c 4000 "$output" >&2
			return 1
		fi
		printf -v seconds 0.%03d "$delay"
		pause "$seconds"
		((delay >= 320)) || delay=$((delay * 2))
	done
}

# not COMMAND...: negation that works after wait_until, and that fails a bats test, unlike `!`.
not() {
	! "$@"
}

# Sets `enter` to the command prefix that enters a node.
entrance() {
	local holder
	read -r holder _ <"$LAB_DIR/nodes/$1" || fail "the lab has no node '$1'" || return
	enter=(nsenter --target "$holder" --net --mount --wdns="$PWD")
}

# on NODE COMMAND...
on() {
	local enter
	entrance "$1" && "${enter[@]}" "${@:2}"
}

# netns_of NODE: the path of its network namespace.
netns_of() {
	local holder
	read -r holder _ <"$LAB_DIR/nodes/$1" && echo "/proc/$holder/ns/net"
}

# Sets `birth` to a live process's start time, which tells it from a later one with its pid.
read_birth() {
	local stat
	{ read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 1
	# shellcheck disable=SC2086
	set -- ${stat##*) }
	birth=${20}
	# A main thread is a zombie while the others still hold the files.
	[[ $1 != Z || ${18} -gt 1 ]]
}

record_process() {
	local birth=none
	read_birth "$2" || true
	echo "$2 $birth" >"$1"
}

# Sets `pid` from a record, and succeeds if that process lives.
read_process() {
	local recorded birth
	[[ -e $1 ]] && read -r pid recorded <"$1" && read_birth "$pid" && [[ $birth == "$recorded" ]]
}

# spawn NAME NODE COMMAND...: runs it in the background, appending its output to `log_of NAME`.
spawn() {
	local enter
	entrance "$2" || return
	! is_running "$1" || fail "$1 is running already" || return
	"${enter[@]}" "${@:3}" </dev/null &>>"$LAB_DIR/$1.log" 3>&- 4>&- &
	record_process "$LAB_DIR/pids/$1" $!
}

log_of() {
	echo "$LAB_DIR/$1.log"
}

pid_of() {
	local pid
	read -r pid _ <"$LAB_DIR/pids/$1" && echo "$pid"
}

is_running() {
	local pid
	read_process "$LAB_DIR/pids/$1"
}

# signal NAME SIGNAL
signal() {
	local pid
	read_process "$LAB_DIR/pids/$1" || fail "$1 is not running" || return
	kill -s "$2" "$pid"
}

# wait_exit NAME: sets EXIT_STATUS, if this shell spawned it.
# shellcheck disable=SC2034
wait_exit() {
	wait_until not is_running "$1" || return
	EXIT_STATUS=0
	wait "$(pid_of "$1")" 2>/dev/null || EXIT_STATUS=$?
}

# stop NAME [SIGNAL]: signals it, with TERM by default, and waits for its exit.
stop() {
	signal "$1" "${2:-TERM}" || return
	# The shell would announce a death by signal.
	wait_exit "$1" 2>"$LAB_DIR/stop.$BASHPID" || fail "$1 did not exit"
}

# wait_ready NAME COMMAND...: wait_until, but it gives up as soon as NAME has exited.
wait_ready() {
	wait_until ready_or_gone "$@" || return
	is_running "$1" || fail "$1 exited: $(tail -n 5 "$LAB_DIR/$1.log")"
}

ready_or_gone() {
	! is_running "$1" || "${@:2}"
}

# What was spawned, and whatever else lives in the lab's namespaces, such as daemons.
kill_everything() {
	local record pid pids=() inside=()
	for record in "$LAB_DIR"/pids/* "$LAB_DIR"/nodes/*; do
		read_process "$record" || continue
		pids+=("$pid")
		[[ $record != */nodes/* || /proc/$pid/ns/net -ef /proc/self/ns/net ]] ||
			inside+=(-o -samefile "/proc/$pid/ns/net")
	done
	((${#pids[@]})) || return 0
	mapfile -t -O "${#pids[@]}" pids < <(
		find -L /proc/[0-9]*/ns/net -maxdepth 0 \( -false "${inside[@]}" \) 2>/dev/null |
			cut -d/ -f3
	)
	disown "${pids[@]}" 2>/dev/null || true
	kill -KILL "${pids[@]}" 2>/dev/null || true
}

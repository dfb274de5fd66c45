# shellcheck shell=bash
# The lab: real agents and real packets in namespaces. It needs root, and `make lab`.
#
#   load ../lab/lab                      # in bats; a script sources this file and calls lab_start
#   setup() { lab_start; }
#   teardown() { lab_stop; }             # shows the logs if the test failed
#
#   @test "the backup takes over" {
#           use_family ipv6              # and ATTACH=xdp or tc, to force the hook
#           topology 2
#           start_agent r1 'priority: 200'
#           start_agent r2
#           send; receive; wait_role r1 dr; wait_role r2 bdr; wait_flowing
#           mark; cut_off r1
#           expect_gap "$DETECTION_MS"
#   }
#
# `topology N` builds the following. `topology N routed` moves the source behind a router, `core`
# (.254, its agent already started), to the switch `feed` (203.0.113.0/24, 2001:db8:3::/64).
#
#   source (.100) ---+------------+--- uplink   192.0.2.0/24      2001:db8:1::/64
#                 r1 (.1) ...  rN (.N)
#   receiver (.100) -+------------+--- lan      198.51.100.0/24   2001:db8:2::/64
#
# A node is a network namespace, and its interfaces are named after their switches. A router also
# has its own /run, /sys, /sys/fs/bpf and /var/lib/pimlatch, so reach those through `on`. Nothing
# has a name on the host, and labs run side by side. Each function is described where it stands:
#
#   process.bash  on, spawn, pid_of, is_running, signal, stop, wait_exit, log_of, wait_until, not
#   network.bash  use_family, topology, add_leaf, host, router, switch, plug, address,
#                 link_address, mac, route, cut_off, mend, carrier, drop, drop_nothing, checksums
#   agent.bash    configure, config_of, start_agent, launch_agent, pimlatch, show,
#                 wait_show, expect_show, lan_field, wait_lan, wait_role, wait_backup,
#                 counter, expect_counter, wait_counted, wait_doctor, wait_log, pins_of, empty_map,
#                 kernel_has_flows
#   traffic.bash  send, receive, mark, report, expect_stream, wait_stream, wait_flowing,
#                 expect_after, wait_silent, inject, capture, captured, wait_captured,
#                 expect_not_captured
#   cost.bash     packets_in, expect_gap, time_notice
#   frr.bash      start_frr, frr, expect_frr
#
# Others are loaded by name, and add to these:
#
#   pair.bash       a DR and its backup, with a stream in each family; bfd.bash and partial.bash
#                   build on it
#   two_paths.bash  two networks between the source and the routers
#   ffmpeg.bash     a real encoder and decoder
#
# LAB_TIMEOUT is the patience of every wait, in seconds. LAB_KEEP=1 keeps $LAB_DIR, with its logs,
# configs and captures. PIMLATCH names another binary.

LAB_ROOT=$(cd "${BASH_SOURCE[0]%/*}/../.." && pwd)
: "${LAB_BUILD:=$LAB_ROOT/build}" "${LAB_TIMEOUT:=30}"
: "${PIMLATCH:=$LAB_BUILD/pimlatch}"
PATH=$PATH:/usr/sbin:/sbin

# shellcheck source=tests/lab/process.bash
source "$LAB_ROOT/tests/lab/process.bash"
# shellcheck source=tests/lab/network.bash
source "$LAB_ROOT/tests/lab/network.bash"
# shellcheck source=tests/lab/agent.bash
source "$LAB_ROOT/tests/lab/agent.bash"
# shellcheck source=tests/lab/traffic.bash
source "$LAB_ROOT/tests/lab/traffic.bash"
# shellcheck source=tests/lab/cost.bash
source "$LAB_ROOT/tests/lab/cost.bash"
# shellcheck source=tests/lab/frr.bash
source "$LAB_ROOT/tests/lab/frr.bash"

fail() {
	echo "$*" >&2
	return 1
}

# progress TEXT: for a scenario whose steps take long under emulation.
progress() {
	echo "# $SECONDS s: $1" >&3
}

lab_start() {
	((EUID == 0)) || fail "the lab needs root" || return
	LAB_DIR=$(mktemp -d "${TMPDIR:-/tmp}/pimlatch-lab.XXXXXX")
	LAB_NAME=lab${LAB_DIR##*.}
	mkdir "$LAB_DIR"/{nodes,pids,switches,ports}
	mkfifo "$LAB_DIR/pause"
	use_family "${FAMILY:-ipv4}"
	start_janitor "$BASHPID"
	if ! declare -F bats_debug_trap >/dev/null; then # a script, even if a scenario runs it
		trap 'lab_stop $?' EXIT
		trap 'exit 130' INT
		trap 'exit 143' TERM
	else
		# bats notes the call stack before every command. In the lab's own functions that would
		# take more CPU time than the agents do.
		trap '[[ $BASH_SOURCE == */lab/*.bash ]] || bats_debug_trap "$BASH_SOURCE"' DEBUG
	fi
}

# lab_stop [STATUS]: ends every process, and with them the namespaces.
# shellcheck disable=SC2120
lab_stop() {
	[[ -d ${LAB_DIR:-}/pids ]] || return 0
	if [[ (${1:-0} -ne 0 && $1 -lt 128) || (-n ${BATS_TEST_NAME:-} && -z ${BATS_TEST_COMPLETED:-}) ]]; then
		show_logs >&2
	fi
	sweep
}

sweep() {
	kill_everything
	rm -rf "$LAB_DIR/pids"
	if [[ -n ${LAB_KEEP:-} ]]; then
		echo "kept $LAB_DIR" >&2
	else
		rm -rf "$LAB_DIR"
	fi
}

# Cleans up after a shell that was killed before it could.
start_janitor() {
	(
		trap - DEBUG ERR EXIT
		trap '' HUP INT TERM
		while [[ -d $LAB_DIR/pids && -d /proc/$1 ]]; do pause 0.5 || break; done
		[[ ! -d $LAB_DIR/pids ]] || sweep
	) </dev/null &>/dev/null 3>&- 4>&- &
	disown
}

show_logs() {
	local file name
	for file in "$LAB_DIR"/*.log; do
		[[ -s $file ]] || continue
		echo "--- ${file##*/}"
		tail -n "${LAB_LOG_LINES:-40}" "$file"
	done
	for file in "$LAB_DIR"/*.yaml; do
		name=${file##*/} name=${name%.yaml}
		is_running "$name" || continue
		echo "--- $name: show lans"
		on "$name" timeout 2 "$PIMLATCH" show lans --instance "$(instance_of "$name")" || true
	done
}

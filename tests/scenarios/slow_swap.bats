#!/usr/bin/env bats
# A backup is upgraded to a release with other layouts, and to swap its programs takes longer than
# the DR's detection time.

load ../lab/partial

setup() {
	[[ -x $LAB_BUILD/next/pimlatch ]] || skip "run make next-release"
	lab_start
}

teardown() { lab_stop; }

# begin_upgrade ROUTER [VARIABLE=VALUE...]: with the variables of tests/tools/slow_swap.c.
begin_upgrade() {
	stop "$1" USR2
	PIMLATCH=$LAB_BUILD/next/pimlatch
	spawn "$1" "$1" env LD_PRELOAD="$LAB_BUILD/tools/slow_swap.so" "${@:2}" \
		"$PIMLATCH" run -c "$(config_of "$1")" --instance "$(instance_of "$1")"
	wait_log "$1" 'slow_swap: swap 2 waits'
}

swap_slowly() {
	begin_upgrade r2 SLOW_SWAP_MS=$((2 * DETECTION_MS))
	wait_agent r2
	grep -q 'migrated the pinned map gates' "$(log_of r2)"
}

upgrades_slowly() {
	swap_slowly
	wait_standing_by r2
	untouched 'a slow upgrade of the backup' r1
	[[ $(counter r2 bfd_failures) == 0 ]]
}

@test "a backup whose swap is slow doubles nothing" {
	start_pair
	allow_slow_upgrade r2
	upgrades_slowly
}

@test "a backup that has just covered doubles nothing when its swap is slow" {
	start_pair
	allow_slow_upgrade r2
	drop to r1 uplink 'udp dport 5001'
	at_receiver wait_stream '.lost > 0'
	drop_nothing
	expect_settled r1 r2
	upgrades_slowly
}

# The backup lacks a flow too, so that the role stays. It still has a third, which the DR forwards.
@test "during a slow swap a backup goes on covering, and doubles no other flow" {
	start_with_two_uplinks 'holdtime: 20s'
	send source.third --group 232.1.1.3 --port 5003
	receive receiver.third --group 232.1.1.3 --port 5003
	wait_flowing receiver.third
	drop to r2 uplink2 'udp dport 5002'
	wait_lans r2 '.flows_lacking == 1'
	drop to r1 uplink 'udp dport 5001'
	at_receiver wait_stream '.lost > 0'
	at_receiver wait_flowing
	at_receiver mark
	mark receiver.third
	swap_slowly
	wait_lans r2 '.flows_covering == 1'
	untouched 'a slow upgrade of a backup that covers' r1
	expect_stream receiver.third '.lost == 0 and .duplicates == 0'
}

# The receiver's LAN comes first, so the source's still has the old programs when it has the new.
# upgrades_between_lans [LINE-OF-CONFIG]
upgrades_between_lans() {
	topology 2
	for router in r1 r2; do
		printf '%s\nlans:\n' "${1:-}" >"$(config_of "$router")"
		printf '  %s: {startup-wait: 1s, holdtime: 20s}\n' lan uplink >>"$(config_of "$router")"
	done
	start_agent r1
	both start_stream
	wait_dr r1
	start_agent r2
	expect_settled r1 r2
	upgrades_slowly
}

@test "a backup whose swap is slow doubles nothing from one LAN to another" {
	upgrades_between_lans
}

@test "a slow swap doubles nothing from one LAN to another where an RP adds an egress hook" {
	upgrades_between_lans 'rps: 192.0.2.9'
	(($(grep -c 'slow_swap: swap' "$(log_of r2)") >= 4))
}

@test "a backup of the first release whose swap is slow doubles nothing from one LAN to another" {
	PIMLATCH=$LAB_BUILD/releases/c96c9d9/pimlatch
	[[ -x $PIMLATCH ]] || skip "run make releases"
	upgrades_between_lans
}

# The uplink has the new programs, and the LAN the old ones.
@test "a DR that is cut off during the backup's swap is replaced as soon as that ends" {
	local began
	start_pair
	allow_slow_upgrade r2
	touch "$LAB_DIR/hold"
	begin_upgrade r2 SLOW_SWAP_HOLD="$LAB_DIR/hold"
	began=$(now_ms)
	cut_off r1
	at_receiver wait_silent $((2 * DETECTION_MS))
	rm "$LAB_DIR/hold"
	wait_log r2 adopted
	resumes 'a cut during the swap' r2 $(($(now_ms) - began))
}

#!/usr/bin/env bats
# The elections between real agents and kernels, judged by a receiver on the LAN.

load ../lab/lab

STICKY=$((0xfffffffe))

setup() { lab_start; }
teardown() { lab_stop; }

# pair FAMILY [SETTING...]: r1 is the DR, with priority 100, and r2 its backup, with 200.
pair() {
	use_family "$1"
	topology 3
	start_agent r1 "${@:2}"
	send
	receive
	wait_lan r1 '.state == "sticky"'
	start_agent r2 'priority: 200' "${@:2}"
	wait_backup r2 r1
	wait_flowing
	mark
}

expect_hitless() {
	wait_flowing
	expect_stream ".lost <= $IN_FLIGHT and .duplicates <= $IN_FLIGHT"
}

# hello OPTIONS: the receiver plays an ordinary router.
hello() {
	inject receiver --protocol 103 --checksum "2000 0000 $1"
}

is_neighbor() {
	echo "any(.neighbors[]; .address == \"$(link_address "$1")\")"
}

sticky_example() {
	use_family "$1"
	topology 4
	send
	receive
	for n in 3 2 1; do start_agent "r$n" "priority: ${n}00" 'startup-wait: 3s'; done
	wait_lan r3 ".role == \"dr\" and .advertised_priority == $STICKY"
	wait_lan r2 ".role == \"bdr\" and .advertised_priority == $((STICKY - 1))"
	wait_flowing
	mark
	start_agent r4 'priority: 400'
	wait_lan r4 ".advertised_priority == 400 and .dr == \"$(link_address r3)\""
	wait_flowing receiver 1500
	expect_stream '.lost == 0 and .duplicates == 0'

	pimlatch r1 reelect
	wait_lan r4 ".role == \"dr\" and .advertised_priority == $STICKY"
	wait_lan r3 ".role == \"bdr\" and .advertised_priority == $((STICKY - 1))"
	expect_show r1 events 'any(.events[]; .kind == "role" and (.text | test("now dr.*override")))'
	wait_flowing
	# The role moved twice: to the initiator, and on to the winner.
	expect_stream ".lost <= 2 * $IN_FLIGHT and .duplicates <= 2 * $IN_FLIGHT"
}

@test "a sticky DR stays until an override elects the best router: ipv4" {
	sticky_example ipv4
}

# bats test_tags=slow
@test "a sticky DR stays until an override elects the best router: ipv6" {
	sticky_example ipv6
}

options_fall_back() {
	pair "$1" 'election: options'
	wait_show r2 neighbors "any(.neighbors[]; .priority == 100 and
		.dr_option == \"$(link_address r1)\" and .bdr_option == \"$(link_address r2)\")"
	hello '0001 0002 ffff  0013 0004 00000001'
	wait_lan r2 '.role == "dr" and .election == "standard" and .disagreement'
	hello '0001 0002 0000'
	wait_lan r2 '.role == "dr" and .election == "options" and .state == "sticky"'
	expect_hitless
}

# bats test_tags=slow
@test "the options election falls back on one ordinary Hello, and returns: ipv4" {
	options_fall_back ipv4
}

@test "the options election falls back on one ordinary Hello, and returns: ipv6" {
	options_fall_back ipv6
}

# bats test_tags=slow
@test "under the standard election a better router takes the role without a gap" {
	use_family ipv6
	topology 2 routed
	start_agent r1 'election: standard'
	send
	receive
	wait_flowing
	mark
	start_agent r2 'election: standard' 'priority: 200'
	wait_role r2 dr
	wait_role r1 bdr
	expect_hitless
}

# bats test_tags=slow
@test "a DR that was cut off returns as the backup, though its address is higher" {
	pair ipv4
	pimlatch r1 reelect
	wait_lan r2 '.state == "sticky"'
	wait_backup r1 r2
	cut_off r2
	wait_lan r2 ".state == \"unsure\" and .advertised_priority == $((STICKY - 2))"
	wait_lan r1 '.state == "sticky"'
	wait_flowing
	mark
	# Both forward until a heartbeat has crossed, and the Hello that it prompts is answered.
	time_notice 'r2 r1 r2' 100 mend r2
	wait_backup r2 r1
	wait_flowing
	expect_stream ".lost == 0 and .duplicates <= $(packets_in "$NOTICE_MS")"
}

allow_list() {
	use_family "$1"
	topology 2
	start_agent r1 "families: $1" "allow-neighbors: ['$(link_address r2)']"
	start_agent r2 'priority: 50'
	wait_show r1 neighbors "$(is_neighbor r2)"
	wait_lan r1 '.state == "sticky"'
	hello '0001 0002 ffff  0013 0004 ffffffff'
	wait_show r2 neighbors "$(is_neighbor receiver)"
	wait_log r2 'reserved DR priority 0xffffffff'
	wait_show r1 counters 'any(.counters[]; .origin == "kernel" and .value > 0 and
		(.name | test("not_allowed")))'
	expect_show r1 neighbors "$(is_neighbor receiver) | not"
	expect_show r1 lans 'lan | .role == "dr" and .gate == "open"'
}

@test "the kernel drops a Hello from outside the allow-list: ipv4" {
	allow_list ipv4
}

@test "the kernel drops a Hello from outside the allow-list: ipv6" {
	allow_list ipv6
}

@test "an ordinary DR closes the gate for just its holdtime" {
	use_family ipv4
	topology 1
	start_agent r1 'election: standard' 'flow-watch: off'
	send
	receive
	wait_flowing
	mark
	hello 'fdec 0000  0001 0002 0002  0013 0004 000001f4'
	expect_gap 2000
	expect_stream '.gap_ms >= 1990'
	expect_show r1 events 'any(.events[]; .kind == "role" and (.text | test("holdtime")))'
}

@test "an IPv6 LAN waits for its link-local address" {
	use_family ipv6
	topology 2
	local address
	address=$(link_address r2)
	on r2 ip address del "$address/64" dev lan
	start_agent r1
	start_agent r2 'priority: 200'
	wait_lan r1 '.state == "sticky"'
	expect_show r2 lans 'lan | .state == "no-address" and .role == "other"'
	on r2 ip address add "$address/64" dev lan
	wait_lan r2 ".role == \"bdr\" and .dr == \"$(link_address r1)\""
}

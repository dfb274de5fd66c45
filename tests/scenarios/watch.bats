#!/usr/bin/env bats
# Flow watch. BFD would take over 2 s here, and the backup's agent is frozen where it is not asked
# anything, so only the kernel can be what covers a flow.

load ../lab/lab
load data_path

setup() {
	lab_start
	WATCH=('flow-watch: 50ms' 'bfd: {interval: 1s, multiplier: 3}' 'holdtime: 30s')
}

teardown() {
	lab_stop
}

expect_one_watch_time() {
	expect_gap 50 && expect_stream '.lost >= 2'
}

cut_is_covered() {
	use_family "$1"
	topology 2
	ATTACH=$2 start_dr_and_backup "${WATCH[@]}"
	signal r2 STOP
	cut_off r1
	expect_one_watch_time
	signal r2 CONT
	expect_show r2 flows '.flows[0].covered > 0'
	expect_counter r2 "forwarded_$2" '> 0'
}

@test "flow watch covers a DR that is cut off, at TC in IPv4" {
	cut_is_covered ipv4 tc
}

@test "flow watch covers a DR that is cut off, at XDP in IPv6" {
	cut_is_covered ipv6 xdp
}

@test "of three routers only the backup covers a dead feed, until it returns" {
	topology 3
	start_dr_and_backup "${WATCH[@]}"
	launch_agent r3 "${WATCH[@]}"
	wait_show r3 flows '.flows[0] | .packets > 0 and .wrong_input > 0'
	capture asserts lan 'ip proto 103 and ip[20] == 0x25'
	drop to r1 uplink 'udp dport 5001'
	# Nothing slow comes between: after 3 s the DR would hand over.
	wait_log r1 'lacking'
	drop_nothing
	wait_flowing receiver 200

	local covered
	covered=$(show r2 flows '.flows[0].covered')
	wait_flowing receiver 200
	expect_show r2 flows ".flows[0].covered == $covered"
	expect_stream ".lost <= $(packets_in 50) and (.holes | length) == 1 and .duplicates <= $IN_FLIGHT"
	expect_counter r3 watch_covered '== 0'
	expect_show r1 lans 'lan | .role == "dr"'
	# The backup asks with an AssertCancel, and never competes.
	expect_not_captured asserts "ip.src != $(link_address r1) and pim.metric != 0xffffffff"
}

@test "the second in line covers what the DR and its backup both lack" {
	topology 3
	start_dr_and_backup "${WATCH[@]}"
	launch_agent r3 "${WATCH[@]}"
	wait_show r3 flows '.flows[0] | .packets > 0 and .wrong_input > 0'
	wait_backup r2 r1
	drop to r2 uplink 'udp dport 5001'
	drop to r1 uplink 'udp dport 5001'
	wait_show r3 flows '.flows[0].covered > 0'
	expect_gap 100
	expect_counter r2 watch_covered '== 0'
}

@test "a DR whose feed stays dead hands over to the backup that covers it" {
	use_family ipv6
	topology 2
	start_dr_and_backup "${WATCH[@]}"
	drop to r1 uplink 'udp dport 5001'
	wait_role r2 dr
	expect_one_watch_time
}

# bats test_tags=slow
@test "bursts, slow flows and flows that end are never covered" {
	topology 2
	start_dr_and_backup "${WATCH[@]}" 'flow-watch: 200ms'
	stop source

	local options
	for options in '--rate 4 --count 4' '--rate 0 --count 100' '--rate 0 --count 100'; do
		wait_silent receiver 400
		# shellcheck disable=SC2086
		send $options
		wait_exit source
	done
	wait_silent receiver 400
	expect_counter r2 watch_covered '== 0'
}

# bats test_tags=slow
@test "flow watch covers behind a snooping switch" {
	topology 2 snooping
	start_dr_and_backup "${WATCH[@]}"
	wait_show r2 flows '.flows[0].wrong_input > 0'
	mark
	drop to r1 uplink 'udp dport 5001'
	expect_one_watch_time
}

# bats test_tags=slow
@test "flow watch stays unarmed where the switch hides the DR's copies" {
	topology 2
	drop to r2 lan 'udp dport 5001'
	start_dr_and_backup "${WATCH[@]}"
	wait_flowing receiver 500
	expect_stream "$FLAWLESS"
	expect_counter r2 watch_covered '== 0'
}

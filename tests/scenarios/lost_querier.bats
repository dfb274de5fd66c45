#!/usr/bin/env bats
# The querier, r1, has gone, and the DR, r2, has no way to know it yet.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

leave_takes_effect() {
	local settings=('bfd: off' 'holdtime: 600s' 'membership: {last-member-interval: 200ms}')
	use_family "$1"
	topology 2
	start_agent r2 "${settings[@]}"
	wait_role r2 dr
	start_agent r1 "${settings[@]}"
	wait_lan r2 ".querier == \"$(link_address r1)\""
	send
	receive
	receive receiver.tap --tap
	wait_flowing receiver.tap

	cut_off r1
	stop receiver
	wait_silent receiver.tap
	expect_show r2 lans "lan | .querier == \"$(link_address r1)\""
	expect_show r2 counters 'any(.counters[]; .name == "membership_leave_unanswered" and .value > 0)'
}

@test "a leave ends the stream though the querier has gone unnoticed, IPv4" { leave_takes_effect ipv4; }
@test "a leave ends the stream though the querier has gone unnoticed, IPv6" { leave_takes_effect ipv6; }

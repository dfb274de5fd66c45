#!/usr/bin/env bats
# DR load balancing: three routers share 300 groups, and each in turn fails and returns.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

start_sharing() {
	launch_agent "$1" "election: $ELECTION" 'load-balancing: on'
}

# expect_shares COUNT ROUTER...: each forwards about that many groups, and watches the others.
expect_shares() {
	local router
	for router in "${@:2}"; do
		wait_show "$router" flows "[.flows[] | select(any(.outputs[]; .forwarding))] |
			length - $1 | fabs <= 5"
		wait_show "$router" bfd "[.bfd[] | select(.family == \$family and .kind == \"tail\" and
			.state == \"up\")] | length == $# - 2"
	done
}

expect_each_packet_once() {
	wait_flowing receiver 3
	mark
	wait_flowing receiver 5
	expect_stream '.flows == 300 and .lost == 0 and .duplicates == 0'
}

# expect_cost STEP LOST: prints what it cost, too. Beyond LOST, the new list moves two groups in three,
# and each of those may lose or double the packet that comes between two routers' switches.
expect_cost() {
	wait_flowing receiver 3
	report | jq -r --arg step "$FAMILY, $ELECTION, $1" \
		'"# \($step): \(.lost) lost, \(.duplicates) duplicates"' >&3
	expect_stream ".lost + .duplicates <= $2 + 200 and .duplicates <= 200"
	expect_each_packet_once
}

# Each group has ten packets a second, and a router has up to 105 groups.
each_fails_and_returns() {
	use_family "$1"
	ELECTION=$2
	topology 3 routed
	for router in r1 r2 r3; do start_sharing "$router"; done
	send --flows 300 --rate 3000
	receive --flows 300
	expect_shares 100 r1 r2 r3
	expect_each_packet_once
	for victim in r1 r2 r3; do
		local survivors=(r1 r2 r3)
		unset "survivors[${victim#r} - 1]"
		cut_off "$victim"
		stop "$victim" KILL
		expect_shares 150 "${survivors[@]}"
		expect_cost "$victim fails" "$(RATE=1050 packets_in "$DETECTION_MS")"
		pimlatch "$victim" cleanup
		mend "$victim"
		start_sharing "$victim"
		expect_shares 100 r1 r2 r3
		expect_cost "$victim returns" 0
	done
}

# bats test_tags=long
@test "300 groups arrive once each as any of three routers fails and returns: ipv4, options" {
	each_fails_and_returns ipv4 options
}

# bats test_tags=slow,long
@test "300 groups arrive once each as any of three routers fails and returns: ipv6, standard" {
	each_fails_and_returns ipv6 standard
}

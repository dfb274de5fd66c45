#!/usr/bin/env bats
# The instruments themselves: every other scenario believes what they say. No agent runs here.

load ../lab/lab

setup() {
	lab_start
	switch lan
	host source receiver
	plug source lan 1
	plug receiver lan 2
}

teardown() {
	lab_stop
}

# A stamp as the sender writes it, on a little-endian machine.
stamp() {
	printf '%02x00000000000000 0100000000000000 0700\n' "$@"
}

counts_exactly() {
	use_family "$1"
	receive
	stamp 11 12 12 15 14 18 | inject source --udp 5001 --source "$SOURCE" --destination "$GROUP" -
	wait_stream '.highest == 18'
	expect_stream '[.received, .lost, .duplicates, .reordered] == [5, 3, 1, 1]'
	mark
	stamp 18 20 | inject source --udp 5001 --source "$SOURCE" --destination "$GROUP" -
	wait_stream '.highest == 20'
	expect_stream '[.received, .lost, .duplicates, .reordered] == [1, 1, 1, 0]'
}

@test "the receiver counts losses, duplicates and reordering exactly: ipv4" {
	counts_exactly ipv4
}

@test "the receiver counts losses, duplicates and reordering exactly: ipv6" {
	counts_exactly ipv6
}

@test "a socket and a tap agree on 300 flows across a cut" {
	for family in ipv4 ipv6; do
		use_family $family
		receive --flows 300
		receive receiver.tap --flows 300 --tap
		send --flows 300 --rate 3000
		wait_flowing
		expect_stream '.flows == 300 and .lost == 0 and .duplicates == 0'
		cut_off source
		wait_silent receiver 100
		mend source
		wait_flowing
		expect_stream '.lost > 0 and .gap_ms >= 100 and (.holes | length) == 1'
		expect_stream receiver.tap ".lost == $(report | jq .lost)"
		stop source
		stop receiver
		stop receiver.tap
	done
}

@test "injected packets have right checksums only on request" {
	capture wire lan
	for family in ipv4 ipv6; do
		use_family $family
		inject source --protocol 103 --checksum '2000 0000 0001 0002 0069'
		inject source --protocol 103 '2000 1234 0001 0002 0007'
	done
	wait_captured wire 'ipv6 and pim.holdtime == 7'
	[[ $(captured wire pim pim.holdtime pim.cksum.status | xargs) == '105 1 7 0 105 1 7 0' ]]
}

@test "a lab leaves no process behind, even if its shell is killed" {
	run bash -c "unset BATS_VERSION BATS_TEST_NAME; source '$LAB_ROOT/tests/lab/lab.bash'
		lab_start; host node; spawn sleeper node sleep 1000
		echo \$LAB_DIR /proc/\$(pid_of sleeper)/ns/net \$(netns_of node); kill -KILL \$\$"
	read -r -a paths <<<"$output"
	((${#paths[@]} == 3))
	for path in "${paths[@]}"; do wait_until test ! -e "$path"; done
}

#!/usr/bin/env bats
# Any-source groups. pimlatch is never the RP, so `core` stands for the way to one: the RP's address
# is on the source's subnet, where the shared tree then gets the packets.

load ../lab/lab

setup() {
	lab_start
}

teardown() {
	lab_stop
}

use_any_source() {
	use_family "$1"
	export GROUP=$ASM_GROUP
}

# start_core NAME LAN
start_core() {
	LAN=$2 UPLINK=feed start_agent "$1" 'bfd: off' 'election: standard' "$RPS"
}

routed_to_an_rp() {
	LAB_NO_CORE_AGENT=1 topology "$2" routed
	use_any_source "$1"
	host rp
	plug rp feed 9
	RPS="/rps: [{address: '$(address rp)'}]"
	start_core core uplink
}

survives_the_dr() {
	routed_to_an_rp "$1" 2
	launch_agent r1 'priority: 200' "$RPS"
	launch_agent r2 "$RPS"
	send
	receive --source any
	wait_backup r2 r1
	wait_show r2 flows 'any(.flows[]; .source == $source and .source_tree)'
	wait_flowing
	mark
	cut_off r1
	wait_flowing
	expect_stream '.lost < 2000 and .duplicates == 0'
	stop receiver
	wait_show r2 flows 'all(.flows[]; .outputs == [])'
}

@test "an any-source stream survives its DR, IPv4" { survives_the_dr ipv4; }
@test "an any-source stream survives its DR, IPv6" { survives_the_dr ipv6; }

# The RP is behind `core`, and the source behind `edge`, on a second uplink.
switches_trees() {
	routed_to_an_rp "$1" 1
	switch uplink2
	router edge
	plug edge uplink2 254
	plug edge feed 253
	plug r1 uplink2 1
	on r1 ip route add "$SOURCE" via "$(link_address edge)" dev uplink2
	UPLINK='uplink*' start_agent r1 "$RPS"
	send
	receive --source any
	wait_flowing
	expect_show r1 flows 'any(.flows[]; .source == $source and .input == "uplink")'
	mark

	start_core edge uplink2
	wait_show r1 flows 'any(.flows[]; .source == $source and .input == "uplink2")'
	wait_show core flows 'any(.flows[]; .source == $source and .outputs == [])'
	wait_flowing
	# Each packet comes down both trees, and only the one that the switch falls on can suffer.
	expect_stream '.lost + .duplicates <= 1'
}

@test "a stream moves from the shared tree to the source tree, IPv4" { switches_trees ipv4; }
@test "a stream moves from the shared tree to the source tree, IPv6" { switches_trees ipv6; }

needs_no_rp() {
	topology 1
	use_any_source "$1"
	start_agent r1
	receive --source any
	wait_show r1 flows 'any(.flows[]; .group == $group and .state == "no-rp")'
	send
	wait_flowing
	expect_show r1 lans 'lan | .feed == "ok"'
}

@test "an attached source reaches any-source members without an RP, IPv4" { needs_no_rp ipv4; }
@test "an attached source reaches any-source members without an RP, IPv6" { needs_no_rp ipv6; }

#!/usr/bin/env bats
# Any-source groups. pimlatch is never the RP, so `core` stands for the way to one: the RP's address
# is on the source's subnet, where the shared tree then gets the packets.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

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
	start_agent r1 'priority: 200' "$RPS"
	launch_agent r2 "$RPS"
	send
	receive --source any
	wait_backup r2 r1
	wait_show r2 flows 'any(.flows[]; .source == $source and .source_tree)'
	wait_flowing
	mark
	cut_off r1
	expect_gap "$DETECTION_MS"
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
	# It loses the CPU after each send, so the kernel must have the new input before the Prune leaves.
	spawn tracer r1 strace -e trace=sendmsg -e inject=sendmsg:delay_exit=20ms -p "$(pid_of r1)"
	wait_log tracer attached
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

# `core` only plays a router. The node `source` is the BSR, and the RP of all groups.
learns_its_rp() {
	local bsr='0100 cb007164' groups='0100 0004 e0000000'
	[[ $1 == ipv4 ]] ||
		bsr='0200 20010db8000300000000000000000100' groups="0200 0008 ff$(printf %030d 0)"
	LAB_NO_CORE_AGENT=1 topology 1 routed
	use_any_source "$1"
	start_agent r1
	capture wire uplink 'proto 103'
	receive --source any
	wait_show r1 flows 'any(.flows[]; .group == $group and .state == "no-rp")'
	inject core --interface uplink --source "$(link_address core uplink)" --protocol 103 \
		--checksum '2000 0000'
	wait_show r1 neighbors '.neighbors != []'
	inject core --interface uplink --source "$(link_address core uplink)" --protocol 103 \
		--checksum "2400 0000 0001 1e00 $bsr $groups 0101 0000 $bsr 0096 0000"
	wait_show r1 flows 'any(.flows[]; .group == $group and .state == "joined" and .rp == $source)'
	local ours
	ours="eth.src == $(mac r1 uplink) && pim.cksum.status == 1 && !_ws.malformed"
	wait_captured wire "$ours && pim.type == 4"
	wait_captured wire "$ours && pim.type == 3 && pim.source_addr.flags.w == 1"
}

@test "a Bootstrap message is passed on, and its RP is joined, IPv4" { learns_its_rp ipv4; }
@test "a Bootstrap message is passed on, and its RP is joined, IPv6" { learns_its_rp ipv6; }

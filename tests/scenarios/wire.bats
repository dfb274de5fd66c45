#!/usr/bin/env bats
# tshark, which shares no code with pimlatch, reads everything that the routers send.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

# Start, election, Join, takeover, leave, Prune and goodbye, recorded as they enter the switches.
record_a_life() {
	topology 2 routed
	capture wire any inbound
	start_agent r1 'priority: 200' "election: $1"
	launch_agent r2 "election: $1"
	send --rate 200
	receive
	wait_role r1 dr
	wait_backup r2 r1
	wait_flowing
	stop r1
	wait_role r2 dr
	wait_flowing
	stop receiver
	wait_show r2 groups 'all(.groups[]; .group != $group)'
	wait_captured wire 'pim.numprunes == 1'
	stop r2
	stop wire
}

expect_seen() {
	local filter ip=${FAMILY/v4/}
	for filter; do
		captured wire "$ip and $filter" >/dev/null || fail "the routers never sent: $filter"
	done
}

decodes_cleanly() {
	local query='igmp.type == 0x11 and igmp.checksum.status == 1 and ip.opt.ra' ttl=ip.ttl
	[[ $1 == ipv4 ]] ||
		query='icmpv6.type == 130 and icmpv6.checksum.status == 1 and ipv6.opt.router_alert' \
			ttl=ipv6.hlim
	use_family "$1"
	export ATTACH=$2
	record_a_life "$3"
	expect_not_captured wire '_ws.malformed or _ws.expert.severity >= warning or
		ip.checksum.status == 0 or udp.checksum.status != 1 or pim.cksum.status != 1 or
		igmp.checksum.status != 1 or icmpv6.checksum.status != 1'
	expect_seen "$query and $ttl == 1" \
		"pim.holdtime == 4 and pim.optiontype == 39 and $ttl == 1" \
		'pim.holdtime == 0' 'pim.numjoins == 1' \
		"bfd.flags.m == 1 and bfd.sta == 3 and $ttl == 255" \
		"udp.dstport == 5001 and $ttl == 14" "$4"
}

@test "tshark decodes all that we send: ipv4, xdp" {
	decodes_cleanly ipv4 xdp sticky 'pim.dr_priority == 0xfffffffe'
}

@test "tshark decodes all that we send: ipv4, tc" {
	decodes_cleanly ipv4 tc options 'pim.optiontype == 37 and pim.optiontype == 38'
}

@test "tshark decodes all that we send: ipv6, xdp" {
	decodes_cleanly ipv6 xdp options 'pim.optiontype == 37 and pim.optiontype == 38'
}

@test "tshark decodes all that we send: ipv6, tc" {
	decodes_cleanly ipv6 tc sticky 'pim.dr_priority == 0xfffffffe'
}

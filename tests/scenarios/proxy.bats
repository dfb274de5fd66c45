#!/usr/bin/env bats
# Uplinks that speak IGMP and MLD: the router upstream takes r1 and r2 for hosts.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

stream_survives_behind_proxies() {
	use_family "$1"
	topology 2 routed
	capture uplink uplink
	start_agent r1 'priority: 200' 'uplink/protocol: proxy'
	launch_agent r2 'uplink/protocol: proxy'
	send
	receive
	wait_role r1 dr
	wait_backup r2 r1
	wait_flowing
	expect_show core groups 'any(.groups[]; .group == $group and .source == $source)'
	expect_show core neighbors '.neighbors == []'
	mark
	# As r1 exits it leaves the group, and r2 answers the query that follows.
	stop r1
	wait_role r2 dr
	wait_flowing receiver 3000
	expect_stream ".lost <= $IN_FLIGHT and .duplicates <= $IN_FLIGHT"
	stop receiver
	wait_show core groups 'all(.groups[]; .group != $group)'
	expect_not_captured uplink '_ws.malformed || igmp.checksum.status == 0 || icmpv6.checksum.status == 0'
}

@test "a stream through proxy uplinks survives its DR's exit (ipv4)" {
	stream_survives_behind_proxies ipv4
}

@test "a stream through proxy uplinks survives its DR's exit (ipv6)" {
	stream_survives_behind_proxies ipv6
}

# The node `receiver` sends, and `source`, on the uplink, listens.
source_fails_over_in_the_kernel() {
	use_family "$1"
	topology 2
	start_agent r1 'priority: 200' 'uplink/protocol: proxy'
	launch_agent r2 'uplink/protocol: proxy'
	wait_role r1 dr
	wait_role r2 bdr
	wait_show r2 bfd 'any(.bfd[]; .family == $family and .kind == "tail" and .state == "up")'
	send receiver
	receive source --source "$(address receiver)"
	wait_show r2 flows '.flows[0].outputs[0] | .interface == "uplink" and (.forwarding | not)'
	expect_show r1 flows '.flows[0].outputs[0].forwarding'
	wait_flowing source
	mark source
	signal r2 STOP
	cut_off r1
	expect_gap source "$DETECTION_MS"
}

@test "a LAN's source reaches a proxy uplink through a backup whose agent is stopped (ipv4)" {
	source_fails_over_in_the_kernel ipv4
}

@test "a LAN's source reaches a proxy uplink through a backup whose agent is stopped (ipv6)" {
	source_fails_over_in_the_kernel ipv6
}

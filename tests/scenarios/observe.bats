#!/usr/bin/env bats
# Observe mode: a way to try pimlatch on a production LAN without touching it.

bats_require_minimum_version 1.5.0
load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

observes() {
	use_family "$1"
	topology 2
	start_agent r1 'election: standard'
	send
	receive
	wait_flowing
	capture lan r2-lan "ether src $(mac r2)"
	capture uplink r2-uplink "ether src $(mac r2 uplink)"
	configure r2 'election: standard' 'priority: 200' \
		"static-groups: {group: '$GROUP', source: '$SOURCE'}"
	spawn r2 r2 "$PIMLATCH" run --observe -c "$(config_of r2)" --instance "$(instance_of r2)"
	wait_agent r2
	wait_lan r2 ".state == \"observing\" and .role == \"other\" and .would_be == \"dr\" and
		.dr == \"$(link_address r1)\" and .gate == \"closed\""
	pimlatch r2 show lans | grep 'observing (would be dr)'
	wait_show r2 bfd "any(.bfd[]; .peer == \"$(link_address r1)\" and .state == \"up\")"
	pimlatch r2 health --ready
	run -1 pimlatch r2 drain
	[[ $output == *'only observes'* ]]
	pimlatch r2 reload
	expect_show r2 status .status.observe
	expect_show r1 neighbors '.neighbors == []'

	stop r1
	wait_lan r2 '.dr == null'
	wait_silent
	stop r2
	# The host's own IPv6 neighbour discovery is all that may have left it.
	for name in lan uplink; do
		expect_not_captured $name 'pim or igmp or udp or icmpv6.type in {130, 151, 153} or
			icmpv6.mldr.mar.multicast_address == ff02::d'
	done
}

@test "an observer shows the LAN and its would-be role, and sends and forwards nothing: ipv4" {
	observes ipv4
}

@test "an observer shows the LAN and its would-be role, and sends and forwards nothing: ipv6" {
	observes ipv6
}

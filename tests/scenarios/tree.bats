#!/usr/bin/env bats
# Source trees, with another pimlatch as the upstream or the downstream router.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

# start_core NAME LAN
start_core() {
	LAN=$2 UPLINK=feed start_agent "$1" 'bfd: off' 'election: standard'
}

upstream_restarts() {
	use_family "$1"
	topology 1 routed
	start_agent r1
	send
	receive
	wait_flowing
	stop core
	wait_silent
	wait_show r1 flows '.flows[0].state == "no-neighbor"'
	start_core core uplink
	# The next periodic Join is a minute away, which is longer than the lab waits.
	wait_flowing
}

@test "a restarted upstream router is joined at once, IPv4" { upstream_restarts ipv4; }
@test "a restarted upstream router is joined at once, IPv6" { upstream_restarts ipv6; }

route_changes() {
	use_family "$1"
	topology 1 routed
	switch uplink2
	router edge
	plug edge uplink2 254
	plug edge feed 253
	plug r1 uplink2 1
	start_core edge uplink2
	UPLINK='uplink*' start_agent r1
	send
	receive
	wait_flowing
	route r1 feed edge uplink2
	wait_show r1 flows ".flows[0].upstream == \"$(link_address edge)\""
	wait_show core flows '.flows == []'
	mark
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'
}

@test "the Join follows a route to another uplink, IPv4" { route_changes ipv4; }
@test "the Join follows a route to another uplink, IPv6" { route_changes ipv6; }

backup_overrides() {
	use_family "$1"
	topology 2 routed
	start_agent r1 'priority: 200'
	launch_agent r2
	send
	receive
	wait_backup r2 r1
	capture uplink uplink 'proto 103'
	stop r1
	wait_role r2 dr
	wait_flowing
	mark
	# Longer than the upstream router waits for an override.
	wait_flowing receiver 3500
	expect_stream '.lost == 0 and .duplicates == 0'
	stop uplink
	captured uplink 'pim.numprunes == 1'
}

@test "the backup overrides the Prune of a DR that exits, IPv4" { backup_overrides ipv4; }
# bats test_tags=slow
@test "the backup overrides the Prune of a DR that exits, IPv6" { backup_overrides ipv6; }

# The leave is over at once, so the new Join meets a Prune that the upstream router has pending.
receiver_zaps() {
	local quick='membership: {last-member-interval: 100ms}'
	use_family "$1"
	topology 2 routed
	start_agent r1 'priority: 200' "$quick"
	launch_agent r2 "$quick"
	send
	receive
	wait_backup r2 r1
	stop receiver
	wait_show r1 flows '.flows == []'
	receive
	# Longer than the upstream router waits for an override.
	wait_flowing receiver 1
	wait_flowing receiver 3500
	expect_stream '.lost == 0 and .duplicates == 0'
	wait_backup r2 r1
}

@test "a receiver leaves and rejoins within a second, IPv4" { receiver_zaps ipv4; }
# bats test_tags=slow
@test "a receiver leaves and rejoins within a second, IPv6" { receiver_zaps ipv6; }

proxy_uplink() {
	use_family "$1"
	topology 1 routed
	start_agent r1 'uplink/protocol: proxy'
	send
	receive
	wait_flowing
	expect_show r1 flows '.flows[0].state == "proxied"'
	expect_show core neighbors '.neighbors == []'
	stop receiver
	wait_show core flows '.flows == []'
}

@test "a proxy uplink pulls a flow by IGMP" { proxy_uplink ipv4; }
@test "a proxy uplink pulls a flow by MLD" { proxy_uplink ipv6; }

@test "flows past the limit are refused, and the others go on" {
	topology 1
	start_agent r1 '/limits: {flows: 1}'
	send
	receive
	wait_flowing
	mark
	receive receiver.2 --group 232.1.1.2
	wait_log r1 'flow \(192.0.2.100, 232.1.1.2\) refused: limits.flows is 1'
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'

	stop receiver
	send source.2 --group 232.1.1.2
	wait_flowing receiver.2
}

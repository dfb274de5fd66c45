#!/usr/bin/env bats
# The main job, in each family and at each hook: a stream from behind an upstream router survives
# what happens to the routers of its LAN.

load ../lab/lab

# Emulation cannot carry the full stream through four routers.
RATE=1000
[[ -z ${LAB_VM:-} ]] || RATE=50

setup() { lab_start; }
teardown() { lab_stop; }

# r1 is the DR and r2 its backup, whose copy of the stream arrives. r3 has no agent yet.
settle() {
	use_family "$1"
	export ATTACH=$2
	topology 3 routed
	start_agent r1 'priority: 200'
	launch_agent r2
	send --rate $RATE
	receive
	wait_role r1 dr
	wait_backup r2 r1
	wait_flowing
	expect_show r2 lans "lan | .hook | contains(\"$ATTACH\")"
	mark
}

dr_is_cut_off() {
	settle "$@"
	cut_off r1
	expect_gap "$DETECTION_MS"
	wait_role r2 dr
	expect_show r2 events 'any(.events[]; .family == $family and (.text | test("BFD")))'
	on r1 grep -q 1 /sys/class/net/lan/carrier
}

backup_is_frozen() {
	settle "$@"
	signal r2 STOP
	cut_off r1
	expect_gap "$DETECTION_MS"
	[[ $(ps -o state= -p "$(pid_of r2)") == T ]]
	signal r2 CONT
	wait_role r2 dr
	expect_gap "$DETECTION_MS"
}

better_router_starts() {
	settle "$@"
	local changes
	changes=$(lan_field r1 role_changes)
	start_agent r3 'priority: 300'
	wait_lan r3 ".advertised_priority > 0 and .flows_arriving == 1"
	# Twice as long as a router waits before it claims the role.
	wait_flowing receiver $((2 * RATE))
	expect_stream '.lost == 0 and .duplicates == 0 and .reordered == 0'
	expect_show r1 lans "lan | .role == \"dr\" and .role_changes == $changes"
	expect_show r3 lans "lan | .dr == \"$(link_address r1)\" and .gate == \"closed\""
}

receiver_leaves() {
	local router prune field=pim.prune_ip
	[[ $1 == ipv4 ]] || field=pim.prune_ip6
	settle "$@"
	capture upstream core-uplink 'ip proto 103 or ip6 proto 103'
	receive receiver.lan --tap
	receive r3 --tap --interface uplink
	wait_flowing receiver.lan
	wait_flowing r3
	stop receiver
	wait_silent receiver.lan
	for router in r1 r2; do
		wait_show $router groups 'all(.groups[]; .group != $group)'
		prune="eth.src == $(mac $router uplink) and pim.numprunes == 1"
		wait_captured upstream "$prune and $field == $SOURCE"
	done
	wait_silent r3
}

@test "the backup takes over from a DR that is cut off: ipv4, xdp" {
	dr_is_cut_off ipv4 xdp
}

@test "the backup takes over from a DR that is cut off: ipv4, tc" {
	dr_is_cut_off ipv4 tc
}

@test "the backup takes over from a DR that is cut off: ipv6, xdp" {
	dr_is_cut_off ipv6 xdp
}

@test "the backup takes over from a DR that is cut off: ipv6, tc" {
	dr_is_cut_off ipv6 tc
}

@test "the kernel of a frozen backup takes over: ipv4, xdp" {
	backup_is_frozen ipv4 xdp
}

@test "the kernel of a frozen backup takes over: ipv4, tc" {
	backup_is_frozen ipv4 tc
}

@test "the kernel of a frozen backup takes over: ipv6, xdp" {
	backup_is_frozen ipv6 xdp
}

@test "the kernel of a frozen backup takes over: ipv6, tc" {
	backup_is_frozen ipv6 tc
}

@test "a better router starts and nothing changes: ipv4, xdp" {
	better_router_starts ipv4 xdp
}

@test "a better router starts and nothing changes: ipv4, tc" {
	better_router_starts ipv4 tc
}

@test "a better router starts and nothing changes: ipv6, xdp" {
	better_router_starts ipv6 xdp
}

@test "a better router starts and nothing changes: ipv6, tc" {
	better_router_starts ipv6 tc
}

@test "a flow is stopped and pruned when its receiver leaves: ipv4, xdp" {
	receiver_leaves ipv4 xdp
}

@test "a flow is stopped and pruned when its receiver leaves: ipv4, tc" {
	receiver_leaves ipv4 tc
}

@test "a flow is stopped and pruned when its receiver leaves: ipv6, xdp" {
	receiver_leaves ipv6 xdp
}

@test "a flow is stopped and pruned when its receiver leaves: ipv6, tc" {
	receiver_leaves ipv6 tc
}

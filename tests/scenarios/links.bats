#!/usr/bin/env bats
# Real links. XDP is forced throughout, so each case shows that it is right or falls back to TC.

load ../lab/lab
load data_path

setup() {
	lab_start
	export ATTACH=xdp
}

teardown() {
	lab_stop
}

# set_mtu MTU SWITCH NODE...
set_mtu() {
	local node
	for node in "${@:3}"; do
		on "$node" ip link set "$2" mtu "$1" &&
			on switches ip link set "$node-$2" mtu "$1" || return
	done
}

# Sends 5,000 bytes at a time from a jumbo uplink to a jumbo LAN and an ordinary one.
mixed_mtus() {
	use_family "$1"
	topology 1
	add_lans 2
	set_mtu 9000 uplink source r1
	set_mtu 9000 lan receiver r1
	checksums source unfinished
	on source sysctl -qw net.ipv4.ip_no_pmtu_disc=1
	LAN='lan*' start_agent r1
	receive
	receive receiver2
	send --size 5000 --rate 500
	wait_show r1 flows '.flows[0].outputs | length == 2'
	wait_flowing
	expect_show r1 lans 'lan | .hook == "xdp-generic" and (.hook_reason | test("MTU"))'
}

@test "a jumbo IPv4 packet is fragmented for a smaller LAN, and arrives whole" {
	mixed_mtus ipv4
	wait_flowing receiver2
	expect_stream "$FLAWLESS"
	expect_stream receiver2 "$FLAWLESS"
	expect_counter r1 fragmented '> 0'
}

# bats test_tags=slow
@test "a jumbo IPv6 packet is counted for a smaller LAN, and reaches the others" {
	mixed_mtus ipv6
	wait_show r1 flows '.flows[0].too_big > 0'
	expect_stream "$FLAWLESS"
	expect_stream receiver2 '.received == 0'
}

@test "a port that goes down in a fan-out costs the other LANs nothing" {
	topology 1
	add_lans 2 3
	take_xdp_frames r1 uplink lan lan2 lan3
	LAN='lan*' start_agent r1
	send

	local name
	for name in receiver receiver2 receiver3; do receive "$name"; done
	for name in receiver receiver2 receiver3; do wait_flowing "$name"; mark "$name"; done
	signal r1 STOP
	on r1 ip link set lan2 down
	wait_flowing receiver3
	signal r1 CONT
	wait_show r1 flows '.flows[0].outputs | length == 2'
	for name in receiver receiver3; do
		wait_flowing "$name"
		expect_stream "$name" "$FLAWLESS"
	done
}

# stack NODE NAME LOWER IP_LINK_ADD_ARGUMENT...: makes an interface, which takes over the addresses
# of the cable LOWER.
stack() {
	local address addresses
	addresses=$(on "$1" ip -j address show dev "$3" | jq -r '.[0].addr_info[] | "\(.local)/\(.prefixlen)"')
	on "$1" ip address flush dev "$3" && on "$1" ip link add name "$2" up "${@:4}" || return
	for address in $addresses; do on "$1" ip address add "$address" dev "$2" || return; done
}

# enslave NODE PORT MASTER
enslave() {
	printf 'link set %s %s\n' "$2" down "$2" "master $3" "$2" up | on "$1" ip -batch -
}

# stream_arrives [RECEIVE_OPTION...]: through r1, which has $LAN and $UPLINK.
stream_arrives() {
	start_agent r1
	receive "$@"
	# In the VM, a source with no flow yet may send more than can be held for it.
	wait_show r1 flows 'any(.flows[]; .group == $group)'
	send
	wait_flowing receiver 300
	expect_stream "$FLAWLESS"
}

@test "bridges serve as LAN and as uplink" {
	topology 1
	stack r1 lanbridge lan type bridge mcast_snooping 0
	stack r1 upbridge uplink type bridge mcast_snooping 0
	enslave r1 lan lanbridge
	enslave r1 uplink upbridge
	LAN=lanbridge UPLINK=upbridge stream_arrives
}

@test "a macvlan serves as LAN" {
	use_family ipv6
	topology 1
	stack r1 lanmacvlan lan link lan type macvlan mode bridge
	LAN=lanmacvlan stream_arrives
}

@test "a container on a macvlan of the uplink gets a flow that is also forwarded" {
	topology 1
	host container
	on r1 ip link add name uplink link uplink netns "$(netns_of container)" type macvlan
	on container ip address add 192.0.2.50/24 dev uplink
	on container ip link set uplink up
	echo uplink >"$LAB_DIR/ports/container"
	stream_arrives
	receive container
	wait_flowing container
	expect_show r1 uplinks 'all(.uplinks[]; .hook == "tc" and (.hook_reason | test("stacked")))'
}

# One cable is both the uplink, untagged, and the LAN, in VLAN 10.
vlan_on_the_uplink() {
	use_family "$1"
	topology 1
	on switches ip link set receiver-lan master uplink
	stack r1 vlan10 lan link uplink type vlan id 10
	stack receiver vlan10 lan link lan type vlan id 10
	on r1 ethtool -K uplink txvlan "$2" rxvlan "$2"
	on switches ethtool -K r1-uplink txvlan "$2" rxvlan "$2"
	LAN=vlan10 stream_arrives --interface vlan10
	expect_show r1 uplinks 'all(.uplinks[]; .hook == "tc")'
	expect_show r1 flows '.flows[0].wrong_input == 0'
}

# bats test_tags=vm
@test "a VLAN on the uplink's cable serves as LAN, with tag offload" {
	vlan_on_the_uplink ipv4 on
}

# bats test_tags=vm,slow
@test "a VLAN on the uplink's cable serves as LAN, without tag offload" {
	vlan_on_the_uplink ipv6 off
}

# bats test_tags=vm,slow
@test "bonds serve as LAN and as uplink" {
	topology 1
	stack r1 lanbond lan type bond mode active-backup
	stack r1 upbond uplink type bond mode active-backup
	enslave r1 lan lanbond
	enslave r1 uplink upbond
	LAN=lanbond UPLINK=upbond stream_arrives
}

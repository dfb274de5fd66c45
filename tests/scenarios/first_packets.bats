#!/usr/bin/env bats
# The first packets of a source that no router knows yet. `receiver2`, on a second LAN, sends.

load ../lab/lab
load data_path

setup() { lab_start; }
teardown() { lab_stop; }

# start_router FAMILY [SETTING...]
start_router() {
	use_family "$1"
	topology 1
	add_lans 2
	export GROUP=$ASM_GROUP
	LAN='lan*' start_agent r1 "/rps: [{address: '$(address source)'}]" "${@:2}"
	wait_role r1 dr
	LAN=lan2 wait_role r1 dr
	receive --source any
	wait_show r1 flows 'any(.flows[]; .group == $group)'
}

# arrives_whole COUNT
arrives_whole() {
	wait_stream ".highest == $1"
	expect_stream ".received == $1 and $FLAWLESS"
}

# The agent is frozen at first, so that packets are surely held, and others queue behind them.
forwards_and_registers() {
	start_router "$1"
	capture rp source-uplink
	signal r1 STOP
	send receiver2 --count 200 --rate 100
	wait_until on receiver2 sh -c "ip -s -j link show lan2 | jq -e '.[0].stats64.tx.bytes > 2000'"
	signal r1 CONT
	arrives_whole 200
	wait_until expect_counter r1 register_sent '== 200'
	expect_counter r1 first_packets_held '> 1'
	stop rp
	# Each payload begins with its number, low byte first.
	captured rp 'pim.type == 1 && !icmp && !icmpv6' data.data | cut -c1-2 | sort -C
}

@test "first packets are forwarded and registered in order, IPv4 at XDP" {
	ATTACH=xdp forwards_and_registers ipv4
}

@test "first packets are forwarded and registered in order, IPv6" { forwards_and_registers ipv6; }

@test "a burst is held up to a bound, and the rest is counted" {
	start_router ipv4
	signal r1 STOP
	send receiver2 --count 100 --rate 0
	wait_exit receiver2
	signal r1 CONT
	arrives_whole 64
	expect_counter r1 first_packets_overflow '== 36'
}

@test "a source that a rule allows by name loses nothing, and a denied one gets nothing through" {
	use_family ipv4
	start_router ipv4 "deny-groups: [{group: $ASM_GROUP, source: 203.0.113.0/24}]"
	send receiver2 --count 3 --rate 0
	wait_counted r1 sources_denied
	send --count 3 --rate 0
	arrives_whole 3
}

@test "packets that have waited for a second are dropped and counted" {
	start_router ipv4
	signal r1 STOP
	send receiver2 --count 3 --rate 1
	wait_exit receiver2
	signal r1 CONT
	wait_counted r1 first_packets_expired
	expect_stream '.received == 0'
}

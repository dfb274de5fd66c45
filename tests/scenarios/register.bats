#!/usr/bin/env bats
# A source on the LAN: the node `receiver` sends, and `source`, on the uplink, plays the RP.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

start_routers() {
	use_family "$1"
	topology 2
	export GROUP=$ASM_GROUP
	local rps
	rps="/rps: [{address: '$(address source)'}]"
	start_agent r1 'priority: 200' "$rps"
	launch_agent r2 "$rps"
	wait_role r1 dr
	wait_role r2 bdr
}

wait_register_state() {
	wait_show "$1" flows "any(.flows[]; .group == \$group and .register_state == \"$2\")"
}

send_register_stop() {
	local stop='0100 0020 ef010101 0100 c6336464'
	[[ $FAMILY == ipv4 ]] ||
		stop='0200 0080 ff0e0000000000000000 0db800000001 0200 20010db8000200000000000000000100'
	inject source --source "$(address source)" --destination "$(address "$1" uplink)" \
		--mac "$(mac "$1" uplink)" --protocol 103 --checksum "2200 0000 $stop"
}

follows_the_role() {
	start_routers "$1"
	send receiver --rate 200
	wait_counted r1 register_sent 10
	wait_register_state r2 standby
	(($(counter r2 register_sent) == 0))

	pimlatch r1 drain
	wait_register_state r1 standby
	local before
	before=$(counter r1 register_sent)
	wait_counted r2 register_sent 100
	(($(counter r1 register_sent) == before))

	send_register_stop r2
	wait_register_state r2 stopped
}

@test "only the DR registers, until the RP says stop, IPv4" { follows_the_role ipv4; }
@test "only the DR registers, until the RP says stop, IPv6" { follows_the_role ipv6; }

# The largest datagram that the LAN carries, from a sender that leaves its checksum unfinished.
full_size() {
	start_routers "$1"
	capture rp source-uplink
	send receiver --rate 50 --size "$2"
	wait_counted r1 register_sent 10
	stop rp
	captured rp "pim.type == 1 && pim.cksum.status == 1 && udp.length == $(($2 + 8)) &&
		udp.checksum.status == 1 && !icmp && !icmpv6"
}

@test "a full-size packet is registered, IPv4" { full_size ipv4 1472; }
@test "a full-size packet is registered, IPv6" { full_size ipv6 1452; }

# The RP is `source`, behind `core`, where the MTU is 1400.
start_behind_a_narrow_link() {
	use_family "$1"
	LAB_NO_CORE_AGENT=1 topology 1 routed
	export GROUP=$ASM_GROUP
	on core ip link set dev feed mtu 1400
	launch_agent r1 "/rps: [{address: '$(address source)'}]"
	wait_role r1 dr
	capture rp source-feed
}

@test "a packet without DF is fragmented first, and each fragment is registered" {
	start_behind_a_narrow_link ipv4
	on r1 ip route add "$(address source)" via "$(address core uplink)" mtu 1400
	on receiver sysctl -qw net.ipv4.ip_no_pmtu_disc=1
	send receiver --rate 50 --size 1472
	wait_counted r1 register_sent 10
	stop rp
	captured rp 'pim.type == 1 && udp.length == 1480 && udp.checksum.status == 1 && !icmp'
	expect_not_captured rp 'ip.proto#1 == 103 && (ip.flags.mf#1 == 1 || ip.frag_offset#1 > 0)'
}

@test "the path's MTU is learned, and an IPv6 source that stays in the tunnel is told" {
	start_behind_a_narrow_link ipv6
	capture lan lan icmp6
	send receiver --rate 50 --size 1452
	wait_counted r1 register_sent 150
	stop rp
	captured lan 'icmpv6.type == 2 && icmpv6.mtu == 1352 && icmpv6.checksum.status == 1'
	# First the Register is in fragments, and then the source's packet.
	local whole='pim.type == 1 && udp.length == 1460 && udp.checksum.status == 1 && !icmpv6'
	captured rp "$whole && ipv6.nxt#1 == 44"
	captured rp "$whole && ipv6.nxt#1 == 103"
}

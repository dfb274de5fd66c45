#!/usr/bin/env bats
# Links with no Ethernet header. `uplink` only carries the tunnels between r1 and core, and their
# MTU is smaller than the LAN's.

load ../lab/lab
load data_path

MTU=1300

setup() { lab_start; }
teardown() { lab_stop; }

# underlay NODE: the address of its end of the tunnels.
underlay() {
	FAMILY=ipv4 address "$1" uplink
}

# raise NODE TUNNEL SUBNET OWN PEER: with a peer address, as pppd sets it.
raise() {
	on "$1" ip -batch - <<-END
		address add 10.0.$3.$4 peer 10.0.$3.$5 dev $2
		address add fe80::$3:$4/64 dev $2 nodad
		link set dev $2 mtu $MTU up
	END
}

# route_over ROUTER TUNNEL: to the source, with no gateway.
route_over() {
	on "$1" ip route replace 203.0.113.0/24 dev "$2" &&
		on "$1" ip route replace 2001:db8:3::/64 dev "$2"
}

# tun_end NODE PEER TUNNEL SUBNET
tun_end() {
	spawn "$1.$3" "$1" socat "TUN,tun-name=$3,iff-no-pi" \
		"UDP-DATAGRAM:$(underlay "$2"):700$4,bind=:700$4" &&
		wait_until on "$1" ip link show "$3"
}

# tun ROUTER SUBNET: `tunnel` there, and tunnelSUBNET on core.
tun() {
	tun_end "$1" core tunnel "$2" && tun_end core "$1" "tunnel$2" "$2" &&
		raise "$1" tunnel "$2" 1 2 && raise core "tunnel$2" "$2" 2 1 && route_over "$1" tunnel
}

# start_core [SETTING...]
start_core() {
	LAN='tunnel*' UPLINK=feed start_agent core 'bfd: off' "$@"
}

start_over_tun() {
	use_family "$1"
	LAB_NO_CORE_AGENT=1 topology 1 routed
	tun r1 1
	export UPLINK=tunnel
}

joins_over_tun() {
	start_over_tun "$1"
	checksums source unfinished
	ATTACH=xdp start_core 'bfd: {interval: 200ms}'
	ATTACH=xdp start_agent r1 'uplink/bfd: {interval: 200ms}'
	receive
	receive r1.local --interface tunnel
	# In the VM, a source with no flow yet may send more than can be held for it.
	wait_show r1 flows 'any(.flows[]; .group == $group and .outputs != [])'
	wait_show core flows 'any(.flows[]; .group == $group)'
	send
	wait_flowing
	wait_flowing r1.local
	stop r1.local
	wait_show r1 bfd 'any(.bfd[]; .interface == "tunnel" and .family == $family and .state == "up")'
	expect_show r1 uplinks 'all(.uplinks[]; .hook_reason == "it has no Ethernet header")'
	pimlatch r1 explain "$SOURCE" "$GROUP" | grep 'is a PIM neighbour on tunnel'
	pimlatch r1 stop --upgrade
	wait_exit r1
	wait_flowing
	start_agent r1
	wait_flowing
	expect_stream "$FLAWLESS"
}

@test "a router joins over tun by a route with no gateway, IPv4" { joins_over_tun ipv4; }
@test "a router joins over tun by a route with no gateway, IPv6" { joins_over_tun ipv6; }

proxies_over_tun() {
	start_over_tun "$1"
	export GROUP=$ASM_GROUP
	start_core
	start_agent r1 'uplink/protocol: proxy'
	send
	receive
	wait_flowing receiver 300
	expect_stream "$FLAWLESS"
	# The other way: a LAN's source goes up the proxy uplink.
	on core ip route replace 198.51.100.0/24 dev tunnel1
	on core ip route replace 2001:db8:2::/64 dev tunnel1
	receive core.up --interface tunnel1 --port 5002 --source "$(address receiver)"
	send receiver.up --port 5002
	wait_flowing core.up
}

@test "a proxy gets and sends streams over tun, IPv4" { proxies_over_tun ipv4; }
@test "a proxy gets and sends streams over tun, IPv6" { proxies_over_tun ipv6; }

@test "packets are fragmented into a tunnel and out of it, or counted" {
	start_over_tun ipv4
	on r1 ip link set lan mtu 1280
	on source sysctl -qw net.ipv4.ip_no_pmtu_disc=1
	checksums source unfinished
	start_core
	start_agent r1
	send --size 1400 --rate 200
	receive
	wait_flowing
	expect_stream "$FLAWLESS"
	expect_counter core fragmented '> 0'
	expect_counter r1 fragmented '> 0'
	stop source
	on source sysctl -qw net.ipv4.ip_no_pmtu_disc=0
	send --size 1400 --rate 200
	wait_counted core drop_too_big
}

@test "a source at the far end of a tunnel is registered" {
	start_over_tun ipv4
	export GROUP=$ASM_GROUP
	capture rp source-feed pim
	start_core "/rps: [{address: '$(address source)'}]"
	LAN=tunnel1 wait_role core dr
	send r1.source --interface tunnel --rate 50
	wait_captured rp 'pim.type == 1 && ip.src == 10.0.1.1 && udp.checksum.status == 1 && !icmp'
}

@test "replay loses nothing of a stream that comes by tunnels" {
	LAB_NO_CORE_AGENT=1 topology 2 routed
	tun r1 1
	tun r2 2
	start_core
	UPLINK=tunnel start_dr_and_backup 'replay: on' 'flow-watch: 100ms'
	cut_off r1
	wait_role r2 dr
	wait_flowing receiver 500
	expect_stream '.lost == 0'
	expect_counter r2 replayed '> 0'
}

# kernel_tunnels NODE PEER OWN_NUMBER PEER_NUMBER
kernel_tunnels() {
	local ends
	ends="local $(underlay "$1") remote $(underlay "$2")"
	on "$1" ip -batch - <<-END
		link add tunnel1 type gre $ends key 7 dev uplink
		link add tunnel2 type ipip $ends
		link add tunnel3 type wireguard
	END
	on "$1" wg set tunnel3 listen-port 7003 private-key "$LAB_DIR/$1.key" \
		peer "$(wg pubkey <"$LAB_DIR/$2.key")" endpoint "$(underlay "$2"):7003" \
		allowed-ips 0.0.0.0/0,::/0
	raise "$1" tunnel1 1 "$3" "$4" && raise "$1" tunnel2 2 "$3" "$4" &&
		raise "$1" tunnel3 3 "$3" "$4"
}

# arrives_by TUNNEL FAMILY...
arrives_by() {
	local family
	route_over r1 "$1"
	for family in "${@:2}"; do
		use_family "$family"
		wait_show r1 flows "any(.flows[]; .group == \$group and .input == \"$1\")"
		wait_flowing "receiver.$family" 10
		mark "receiver.$family"
		wait_flowing "receiver.$family" 20
		expect_stream "receiver.$family" "$FLAWLESS"
	done
}

# bats test_tags=vm
@test "streams come by GRE, IPIP and WireGuard" {
	LAB_NO_CORE_AGENT=1 topology 1 routed
	(umask 077 && wg genkey >"$LAB_DIR/r1.key" && wg genkey >"$LAB_DIR/core.key")
	kernel_tunnels r1 core 1 2
	kernel_tunnels core r1 2 1
	on source sysctl -qw net.ipv4.ip_no_pmtu_disc=1
	checksums source unfinished
	LAN='tunnel*' UPLINK=feed launch_agent core 'bfd: off'
	UPLINK='tunnel*' start_agent r1 'bfd: off'
	use_family ipv4
	send source.ipv4 --rate 40 --size 1400
	receive receiver.ipv4
	use_family ipv6
	send source.ipv6 --rate 40 --size 1200
	receive receiver.ipv6
	arrives_by tunnel1 ipv4 ipv6
	arrives_by tunnel2 ipv4
	wait_log r1 'tunnel2/ipv6: waiting for a tunnel that carries IPv6'
	arrives_by tunnel3 ipv4 ipv6

	printf 'lans: [lan]\nuplinks: [gre0]\n' >"$(config_of r1)"
	pimlatch r1 reload
	wait_log r1 'gre0/ipv4: waiting for an Ethernet or point-to-point IP interface'
}

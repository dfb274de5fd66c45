#!/usr/bin/env bats
# Which address a router speaks from, and which way it joins.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

# wait_upstream ROUTER ADDRESS
wait_upstream() {
	wait_show "$1" flows "any(.flows[]; .group == \$group and .upstream == \"$2\")"
}

@test "an uplink speaks from its configured addresses, and waits while it lacks one" {
	topology 1 routed
	start_agent r1 'uplink/address: [192.0.2.77, "fe80::77"]'
	wait_log r1 'uplink/ipv4: waiting for the `address`'
	on r1 ip -batch - <<<$'address add 192.0.2.77/24 dev uplink\naddress add fe80::77/64 dev uplink nodad'
	wait_show core neighbors '[.neighbors[].address] | sort == ["192.0.2.77", "fe80::77"]'
	send
	receive
	wait_flowing
	on r1 ip address del 192.0.2.77/24 dev uplink
	run pimlatch r1 doctor -c "$(config_of r1)"
	[[ $output == *'uplink does not have the address 192.0.2.77'* ]]
	configure r1
	pimlatch r1 reload
	wait_show core neighbors '[.neighbors[].address] | sort == ["192.0.2.1", "fe80::1:1"]'
	wait_flowing
}

# `uplink2` is a second way from core, and the kernel has no route by it.
joins_by_its_own_route() {
	local everywhere=0.0.0.0/0
	[[ $1 == ipv4 ]] || everywhere=::/0
	use_family "$1"
	LAB_NO_CORE_AGENT=1 topology 1 routed
	switch uplink2 && plug core uplink2 254 && plug r1 uplink2 1
	LAN='uplink*' UPLINK=feed start_agent core 'bfd: off' 'election: standard'
	UPLINK='uplink*' start_agent r1 "/routes: [
		{sources: '$everywhere', via: '$(address core uplink2)'}]"
	send
	receive
	wait_upstream r1 "$(link_address core uplink2)"
	wait_flowing
	pimlatch r1 explain "$SOURCE" "$GROUP" | grep 'is reached by uplink2'

	carrier r1 uplink2 down
	wait_upstream r1 "$(link_address core uplink)"
	wait_flowing
	carrier r1 uplink2 up
	wait_upstream r1 "$(link_address core uplink2)"

	UPLINK='uplink*' configure r1 "/routes: [
		{sources: '$everywhere', via: '$(address core uplink2)'},
		{sources: '$SOURCE', via: '$(link_address core uplink)', interface: uplink}]"
	pimlatch r1 reload
	wait_upstream r1 "$(link_address core uplink)"
	wait_flowing
}

@test "the config's routes go before the kernel's, while they are usable: ipv4" {
	joins_by_its_own_route ipv4
}

@test "the config's routes go before the kernel's, while they are usable: ipv6" {
	joins_by_its_own_route ipv6
}

@test "a group that embeds its RP is joined and registered there, with no RP in the config" {
	use_family ipv6
	topology 1 routed
	GROUP=ff7e:140:2001:db8:3::1234
	start_agent r1
	capture wire r1-uplink 'ip6 proto 103'
	receive --source any
	wait_upstream r1 "$(link_address core uplink)"
	wait_captured wire 'pim.type == 3 and pim.join_ip6 == 2001:db8:3::1'
	run pimlatch r1 explain "$SOURCE" "$GROUP"
	grep '2001:db8:3::1$' <<<"$output"
	send receiver.talk --rate 100 --port 5002
	wait_captured wire 'pim.type == 1 and ipv6.dst == 2001:db8:3::1'
}

# start_keepalived ROUTER PRIORITY ADDRESS
start_keepalived() {
	cat >"$LAB_DIR/$1.vrrp" <<-END
		global_defs {
			vrrp_version 3
		}
		vrrp_instance lan {
			interface lan
			use_vmac
			virtual_router_id 7
			priority $2
			advert_int 0.3
			virtual_ipaddress {
				$3
			}
		}
	END
	spawn "$1.keepalived" "$1" keepalived --dont-fork --log-console --no-syslog --vrrp \
		--use-file "$LAB_DIR/$1.vrrp"
}

# joins_through_vrrp FAMILY VIRTUAL-ADDRESS
joins_through_vrrp() {
	use_family "$1"
	topology 2
	add_leaf
	on leaf ip route add default via "$2" dev lan
	start_agent r1 'priority: 200'
	start_agent r2
	LAN=branch UPLINK=lan start_agent leaf
	start_keepalived r2 200 "$2"
	start_keepalived r1 100 "$2"
	send
	receive viewer
	wait_upstream leaf "$(link_address r2)"
	wait_flowing viewer

	stop r2.keepalived
	wait_show leaf neighbors "any(.neighbors[]; .address == \"$(link_address r1)\" and
		(.addresses | index(\"$2\")))"
	GROUP=${GROUP%1}2
	send source.next
	receive viewer.next
	wait_upstream leaf "$(link_address r1)"
	wait_flowing viewer.next
	wait_flowing viewer
}

@test "keepalived's address on a macvlan is a downstream router's next hop: ipv4" {
	joins_through_vrrp ipv4 198.51.100.254
}

@test "keepalived's address on a macvlan is a downstream router's next hop: ipv6" {
	joins_through_vrrp ipv6 fe80::254
}

# into_vrf ROUTER INTERFACE...
into_vrf() {
	local interface
	for interface in "${@:2}"; do on "$1" ip link set dev "$interface" master red || return; done
}

# bats test_tags=vm
@test "an instance serves one VRF with its routes, and refuses a mixture" {
	local rps='/rps: [{address: 203.0.113.100}, {address: "2001:db8:3::100"}]'
	topology 1 routed
	on r1 ip link add red up type vrf table 7
	into_vrf r1 lan
	launch_agent r1 "$rps"
	wait_exit r1
	((EXIT_STATUS != 0))
	grep 'in the VRF .*; run one instance for each VRF' "$(log_of r1)"

	into_vrf r1 uplink
	on r1 ip -batch - <<-END
		address replace fe80::2:1/64 dev lan nodad
		address replace fe80::1:1/64 dev uplink nodad
		route add 203.0.113.0/24 via 192.0.2.254 vrf red
		route add 2001:db8:3::/64 via fe80::1:254 dev uplink vrf red
		route replace blackhole 203.0.113.0/24
		route replace blackhole 2001:db8:3::/64
	END
	start_agent r1 "$rps"
	for FAMILY in ipv4 ipv6; do
		use_family $FAMILY
		send "source.$FAMILY" --rate 10
		receive "receiver.$FAMILY"
		wait_flowing "receiver.$FAMILY" 10
		stop "source.$FAMILY"
		send "receiver.talk$FAMILY" --rate 2 --group "$ASM_GROUP" --port 5002
		spawn "dump.$FAMILY" source tcpdump -n -c 1 -i feed "pim and dst $SOURCE"
		wait_show r1 flows 'any(.flows[]; .family == $family and .register_state == "registering")'
		wait_exit "dump.$FAMILY"
		grep Register "$(log_of "dump.$FAMILY")"
		stop "receiver.talk$FAMILY"
	done

	on r1 ip link set dev uplink nomaster
	wait_log r1 'uplink/ipv4: waiting for the interface to be in the same VRF'
	run pimlatch r1 reload
	[[ $status != 0 && $output == *'run one instance for each VRF'* ]]
}

#!/usr/bin/env bats
# Uplinks as real hosts have them.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# Linux announces the carrier of a veth whose ends have the same index as it does a NIC's.
make_uplink_like_a_nic() {
	on r1 ip link del uplink
	on switches ip link add name r1-uplink index 900 master uplink up \
		type veth peer name "$1" index 900 netns "$(netns_of r1)"
	on r1 ip link set dev "$1" up
	[[ $1 == uplink ]] || on r1 ip link add uplink link "$1" up type macvlan
	on r1 ip -batch - <<-END
		address add 192.0.2.1/24 dev uplink
		address add 2001:db8:1::1/64 dev uplink nodad
		address add fe80::1:1/64 dev uplink nodad
	END
}

# The change of another link starts the second for which the kernel holds the news back.
lose_carrier_after_other_news() {
	topology 2
	make_uplink_like_a_nic "$1"
	on switches ip link add x0 up type veth peer name x1
	start_agent r1 'priority: 200' 'flow-watch: off'
	both start_stream
	launch_agent r2 'flow-watch: off'
	expect_settled r1 r2
	at_receiver wait_flowing 1100
	on switches ip link set dev x1 up
	at_receiver wait_flowing 10
	# Not time_notice, which asks for the interface, and so does what the agent must do itself.
	carrier r1 uplink down
	resumes 'a NIC loses carrier' r2 "$DETECTION_MS"
	carrier r1 uplink up
	wait_standing_by r1
}

@test "a NIC's lost carrier is noticed at once, though Linux announces it late" {
	lose_carrier_after_other_news uplink
}

@test "so is that of the NIC under an uplink" {
	lose_carrier_after_other_news nic
}

@test "an uplink with no IPv4 address speaks from the loopback's" {
	local gateway
	LAB_NO_CORE_AGENT=1 topology 1 routed
	on core ip -4 address flush dev uplink
	on core ip address add 198.18.0.254/32 dev lo
	printf 'lans: {feed: {startup-wait: 1s}}\nuplinks: {uplink: }\n' >"$(config_of core)"
	start_agent core
	on r1 ip -4 address flush dev uplink
	start_agent r1
	wait_log r1 'uplink/ipv4: waiting for an address, here or on the loopback'
	on r1 ip address add 198.18.0.1/32 dev lo
	wait_show core neighbors 'any(.neighbors[]; .address == "198.18.0.1")'
	send
	receive
	for gateway in 'inet6 fe80::1:254' '169.254.0.1 onlink'; do
		# shellcheck disable=SC2086
		on r1 ip route add 203.0.113.0/24 dev uplink via $gateway
		wait_show r1 flows 'any(.flows[]; .upstream == "198.18.0.254" and .state == "joined")'
		wait_flowing
		on r1 ip route del 203.0.113.0/24
		wait_silent
	done
	on r1 ip address add 192.0.2.1/24 dev uplink
	wait_show core neighbors '[.neighbors[] | select(.family == "ipv4").address] == ["192.0.2.1"]'
}

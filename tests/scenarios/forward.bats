#!/usr/bin/env bats
# The data path behind a real agent: the choice of hook, replication, and the flow maps.

load ../lab/lab
load data_path

setup() { lab_start; }
teardown() { lab_stop; }

router_keeps_its_own_traffic() {
	use_family "$1"
	topology 1
	ATTACH=$2 start_agent r1
	send
	receive
	wait_flowing
	receive r1.own --interface uplink
	wait_flowing r1.own
	mark
	mark r1.own
	on source ping -c 1 -W 10 "$(address receiver)"
	wait_flowing r1.own 500
	expect_stream r1.own "$FLAWLESS"
	expect_stream "$FLAWLESS"
}

# bats test_tags=slow
@test "unicast and the router's own socket work beside forwarding at TC, in IPv6" {
	router_keeps_its_own_traffic ipv6 tc
}

@test "unicast and the router's own socket work beside forwarding at XDP, in IPv4" {
	router_keeps_its_own_traffic ipv4 xdp
}

@test "a veth gets TC unless XDP is forced, and then generic XDP really forwards" {
	topology 1
	checksums source unfinished
	start_agent r1
	send
	receive
	wait_flowing
	expect_show r1 lans 'lan | .hook == "tc" and (.hook_reason | test("virtual"))'
	mark
	ATTACH=xdp configure r1
	pimlatch r1 reload
	wait_lan r1 '.hook == "xdp-generic"'
	wait_counted r1 forwarded_xdp 201
	expect_stream "$FLAWLESS"
}

members_come_and_go() {
	use_family "$1"
	topology 1
	add_lans 2 3
	checksums source unfinished
	[[ $2 == tc ]] || take_xdp_frames r1 uplink lan lan2 lan3
	LAN='lan*' ATTACH=$2 start_agent r1 'membership: {last-member-interval: 100ms}'
	send
	receive
	wait_flowing
	expect_show r1 lans "all(.lans[]; .hook == \"$2\")"
	mark

	local round lan
	for round in 1 2; do
		for lan in 2 3; do receive "receiver$lan"; done
		for lan in 2 3; do
			wait_flowing "receiver$lan"
			expect_stream "receiver$lan" "$FLAWLESS"
			stop "receiver$lan"
		done
		wait_show r1 flows '.flows[0].outputs | length == 1' || fail "in round $round"
	done
	wait_flowing
	expect_stream "$FLAWLESS"
	expect_show r1 flows ".flows[0].packets >= $(report | jq .received) - 1000"
	expect_counter r1 passed_to_tc '== 0'
}

# bats test_tags=slow
@test "a flow loses nothing while its outputs change, at TC" {
	members_come_and_go ipv4 tc
}

@test "a flow loses nothing while its outputs change, at native XDP" {
	needs_kernel 6.3 "a veth cannot say whether its peer takes XDP frames"
	members_come_and_go ipv6 xdp
}

@test "a veth leaves native XDP when its peer stops taking the frames" {
	needs_kernel 6.3 "a veth cannot say whether its peer takes XDP frames"
	topology 1
	take_xdp_frames r1 uplink lan
	ATTACH=xdp start_agent r1
	send
	receive
	wait_flowing
	expect_show r1 lans 'lan | .hook == "xdp"'
	on switches ethtool -K r1-lan gro off
	wait_lan r1 '.hook == "xdp-generic" and (.hook_reason | test("peer"))'
	wait_flowing
}

@test "the pinned flows map reads by field name, and a deleted or stray entry is repaired" {
	topology 1
	add_lans 2
	LAN='lan*' start_agent r1
	send
	receive
	receive receiver2
	wait_flowing
	wait_flowing receiver2

	local flows key value
	flows=$(pins_of r1)/flows
	holds "$(on r1 bpftool map dump pinned "$flows")" \
		'length == 1 and (.[0].value | .packets > 0 and .route.more_outputs > 0)'
	read -r -a key < <(on r1 bpftool -j map dump pinned "$flows" | jq -r '.[0].key | join(" ")')
	read -r -a value < <(on r1 bpftool -j map dump pinned "$flows" | jq -r '.[0].value | join(" ")')

	on r1 bpftool map delete pinned "$flows" key "${key[@]}"
	wait_until expect_counter r1 repaired_map '== 1'
	wait_flowing receiver2
	on r1 bpftool map update pinned "$flows" key "${key[@]:0:31}" 0x63 value "${value[@]}"
	wait_until expect_counter r1 repaired_map '== 2'
	holds "$(on r1 bpftool map dump pinned "$flows")" 'length == 1'
	on r1 bpftool map delete pinned "$(pins_of r1)/output_lists" key 1 0
	wait_until expect_counter r1 repaired_map '== 3'
	wait_flowing
	wait_flowing receiver2
}

@test "a restarted agent keeps every output of a flow, and its statistics" {
	use_family ipv6
	topology 1
	add_lans 2 3
	LAN='lan*' start_agent r1
	send

	local name packets
	for name in receiver receiver2 receiver3; do receive "$name"; done
	for name in receiver receiver2 receiver3; do wait_flowing "$name"; mark "$name"; done
	packets=$(show r1 flows '.flows[0].packets')
	stop r1 KILL
	start_agent r1
	expect_show r1 flows ".flows[0] | .packets > $packets and (.outputs | length) == 3"
	for name in receiver receiver2 receiver3; do
		wait_flowing "$name" 500
		expect_stream "$name" "$FLAWLESS"
	done
}

@test "with both agents frozen, one kernel stops on seeing the other's copies" {
	topology 2
	start_dr_and_backup
	signal r2 STOP
	signal r1 STOP
	wait_until has_yielded
	wait_flowing receiver 2000
	# Both may yield to the same packet, and then both may resume with the same one.
	expect_stream ".duplicates <= 2 * $IN_FLIGHT"
}

has_yielded() {
	local router
	for router in r1 r2; do on "$router" bpftool map dump pinned "$(pins_of "$router")/gates"; done |
		jq -es 'any(.[][]; .value.yield_until > 0)'
}

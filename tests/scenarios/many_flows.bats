#!/usr/bin/env bats
# Interfaces change under so many flows that the agent must work through them in slices.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

FLOWS=${FLOWS:-5000}

static_groups() {
	awk -v n="$FLOWS" -v source="$SOURCE" 'BEGIN { for (i = 0; i < n; i++)
		printf "{group: 232.%d.%d.%d, source: %s},", 10 + i / 65536, i / 256 % 256, i % 256, source }'
}

start_with_many_flows() {
	topology 1 routed
	start_agent r1 "static-groups: [$(static_groups)]"
	send
	receive
	wait_served
}

wait_flows() {
	wait_show "$1" status ".status.flows == $2"
}

wait_served() {
	wait_flows r1 $((FLOWS + 1)) && wait_flows core $((FLOWS + 1)) && wait_flowing
}

# expect_counted PACKETS: of 64 bytes, in `show flows` and in the pinned map.
expect_counted() {
	wait_show r1 flows ".flows[] | select(.group == \$group) |
		.packets == $1 and .bytes == $1 * (28 + 64)"
	wait_until has_pinned_count "$1"
}

has_pinned_count() {
	on r1 bpftool -j map dump pinned "$(pins_of r1)/flows" |
		jq -e "map(.formatted.value.packets) | add == $1" >/dev/null
}

@test "many flows: a flow on a later page of the cache keeps its exact counts through an upgrade" {
	topology 1
	start_agent r1 "static-groups: [$(static_groups)]"
	wait_flows r1 "$FLOWS"
	receive
	wait_flows r1 $((FLOWS + 1))
	wait_until on r1 test -e "$(pins_of r1)/pages/1"
	send --count 300
	wait_exit source
	expect_counted 300
	on r1 rm -r "$(pins_of r1)/pages"
	wait_until on r1 test -e "$(pins_of r1)/pages/0" -a -e "$(pins_of r1)/pages/1"
	stop r1 USR2
	send --count 300
	start_agent r1
	wait_exit source
	send --count 300
	wait_exit source
	expect_counted 900
}

@test "many flows: the LAN flaps, is readdressed, and is deleted and made again" {
	start_with_many_flows
	carrier r1 lan down
	wait_log r1 'lan/ipv4: waiting for'
	carrier r1 lan up
	wait_served

	move_address r1 1 9
	wait_log r1 'up as 198.51.100.9'
	wait_served

	on r1 ip link delete lan
	wait_flows r1 0
	wait_flows core 0
	plug r1 lan 1
	wait_served
}

@test "many flows: a reload takes the uplink away, which prunes them all, and another brings it back" {
	start_with_many_flows
	sed -i 's/"uplink":/"spare":/' "$(config_of r1)"
	pimlatch r1 reload
	wait_log r1 'uplink: letting go'
	wait_flows core 0

	sed -i 's/"spare":/"uplink":/' "$(config_of r1)"
	pimlatch r1 reload
	wait_served
}

@test "many flows: reloads take the LAN's family and the uplink's kind, and a stop prunes them all" {
	start_with_many_flows
	cp "$(config_of r1)" "$LAB_DIR/whole"
	configure r1 'families: [ipv6]'
	pimlatch r1 reload
	wait_flows r1 0
	wait_flows core 0
	cp "$LAB_DIR/whole" "$(config_of r1)"
	pimlatch r1 reload
	wait_served

	echo '    protocol: proxy' >>"$(config_of r1)"
	pimlatch r1 reload
	wait_show core groups "[.groups[] | select(.source != null)] | length == $((FLOWS + 1))"
	wait_served
	cp "$LAB_DIR/whole" "$(config_of r1)"
	pimlatch r1 reload
	wait_show core groups '.groups == []'
	wait_served

	stop r1
	((EXIT_STATUS == 0))
	wait_flows core 0
	[[ $(programs r1) == 0 ]]
}

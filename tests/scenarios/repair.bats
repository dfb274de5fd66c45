#!/usr/bin/env bats
# A repair of the kernel's state restores all of it.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# kernel_lists ROUTER COUNT: so many group DRs are in the neighbour table of its LAN.
kernel_lists() {
	holds "$(on "$1" bpftool -j map dump pinned "$(pins_of "$1")/neighbors")" \
		"[.[].formatted.value | select(.interface == \"lan\").balance.count] == [$2]"
}

@test "a neighbour table that was deleted comes back with its list of group DRs" {
	local router
	topology 2
	for router in r1 r2; do
		start_agent "$router" 'election: standard' 'load-balancing: on' 'families: ipv4' \
			'flow-watch: off' 'bfd: {interval: 1s}'
	done
	send --flows 20 --rate 400
	receive --flows 20
	for router in r1 r2; do
		wait_until kernel_lists "$router" 2
	done
	for router in r1 r2; do
		empty_map "$router" neighbors
		wait_counted "$router" repaired_map
		wait_until kernel_lists "$router" 2
		wait_flowing receiver 3
		mark
		wait_flowing receiver 10
		expect_stream '.flows == 20 and .lost == 0 and .duplicates == 0'
	done
}

@test "a flow that was deleted from a large map is put back while others come and go" {
	local key
	topology 1
	start_agent r1 'families: ipv4' 'membership: {last-member-interval: 100ms}'
	on receiver sysctl -qw net.ipv4.igmp_max_memberships=4000
	send
	receive
	wait_flowing
	read -ra key < <(on r1 bpftool -j map dump pinned "$(pins_of r1)/flows" | jq -r '.[0].key | join(" ")')
	GROUP=232.2.0.1 receive receiver.many --flows 3000
	wait_show r1 status '.status.flows == 3001'
	# shellcheck disable=SC2016
	spawn zapper receiver bash -c 'for ((i = 0; ; i++)); do
		timeout 0.1 "$0" receive --interface lan --group "232.3.$((i / 250 % 250)).$((i % 250))" \
			--source "$1" --control "$2.$i"
	done' "$LAB_BUILD/tools/traffic" "$SOURCE" "$LAB_DIR/zapper"
	wait_show r1 status '.status.flows > 3001'
	on r1 bpftool map delete pinned "$(pins_of r1)/flows" key "${key[@]}"
	wait_counted r1 repaired_map
	wait_flowing
	[[ $(counter r1 repaired_map) == 1 ]]
}

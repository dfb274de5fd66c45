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

#!/usr/bin/env bats
# pimd, a PIM router that shares no code with FRR: upstream as BSR and RP, and on the LAN.
# bats file_tags=vm

load ../lab/lab
load ../interop/peers

PIMD=$LAB_BUILD/peers/usr/sbin/pimd

setup() {
	lab_start
	[[ -x $PIMD ]] || skip "make interop fetches pimd"
}

teardown() { lab_stop; }

# start_pimd ROUTER <CONFIG
start_pimd() {
	cat >"$LAB_DIR/$1.conf"
	spawn "$1.pimd" "$1" "$PIMD" --foreground --config="$LAB_DIR/$1.conf"
}

# bats test_tags=slow
@test "pimd upstream: we learn its RP by Bootstrap, and both kinds of stream fail over" {
	LAB_NO_CORE_AGENT=1 topology 2 routed
	start_slow_agent r1 'priority: 200'
	start_slow_agent r2
	start_pimd core <<-END
		hello-interval 30
		bsr-candidate uplink priority 5
		rp-candidate uplink time 10 priority 20
		group-prefix 239.0.0.0 masklen 8
	END
	send_slowly
	send_slowly source.any --group "$ASM_GROUP" --port 5002
	receive
	receive receiver.any --group "$ASM_GROUP" --port 5002 --source any
	LAB_TIMEOUT=240 wait_show r2 rps "any(.rps[]; .bsr == \"$(address core uplink)\")"
	arrives_once
	arrives_once receiver.any
	wait_backup r2 r1
	mark
	mark receiver.any
	cut_off r1
	expect_gap "$DETECTION_MS"
	expect_gap receiver.any "$DETECTION_MS"
}

@test "pimd on the LAN leaves the stream to our sticky DR" {
	topology 2
	start_slow_agent r1
	wait_role r1 dr
	send_slowly
	receive
	start_pimd r2 <<<'phyint lan dr-priority 50 igmpv3'
	wait_show r1 neighbors 'any(.neighbors[]; .interface == "lan" and .priority == 50)'
	wait_lan r1 '.state == "sticky"'
	wait_until pimd_is_not_dr r2
	wait_until arrives_once
}

# Its table of interfaces flags those on which it is the DR.
pimd_is_not_dr() {
	local table
	signal "$1.pimd" USR1
	table=$(on "$1" cat /var/run/pimd/pimd.dump) && echo "$table" &&
		grep -E "^ *[0-9]+ +$(address "$1" lan) .* PIM +$(address r1 lan)" <<<"$table" |
		grep -vw DR
}

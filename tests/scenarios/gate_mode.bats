#!/usr/bin/env bats
# Gate mode: another daemon forwards through the kernel on both routers, and we let one through.
# bats file_tags=vm

load ../lab/lab
load ../interop/peers

setup() { lab_start; }
teardown() { lab_stop; }

start_smcroute() {
	printf 'mgroup from uplink source %s group %s\nmroute from uplink source %s group %s to lan\n' \
		"$SOURCE" "$GROUP" "$SOURCE" "$GROUP" >"$LAB_DIR/$1.conf"
	spawn "$1.forwarder" "$1" smcrouted -n -f "$LAB_DIR/$1.conf"
}

start_passive_frr() {
	start_frr_pimd "$1" <<-END
		interface lan
		 ip pim
		 ip pim passive
		 ip igmp
		interface uplink
		 ip pim
	END
}

# gates FORWARDER_STARTER
gates() {
	topology 2
	start_slow_agent r1 'priority: 200' '/data-plane: gate'
	start_slow_agent r2 '/data-plane: gate'
	"$1" r1
	wait_role r1 dr
	"$1" r2
	send_slowly
	receive
	wait_role r2 bdr
	wait_show r2 bfd 'any(.bfd[]; .family == $family and .kind == "tail" and .state == "up")'
	wait_show r2 counters 'any(.counters[]; .name == "drop_gate_closed" and .value > 0)'
	arrives_once
	cut_off r1
	expect_gap "$DETECTION_MS"
}

@test "gate mode with smcroute: one copy, a takeover, and a dead forwarder hands over" {
	use_family ipv6
	gates start_smcroute
	mend r1
	wait_role r1 bdr
	wait_lan r1 '.state == "ready"'
	mark
	# The agent looks for the forwarder every 50 ms.
	time_notice r2 50 stop r2.forwarder KILL
	wait_role r1 dr
	wait_flowing receiver 25
	expect_stream ".lost <= $(packets_in "$NOTICE_MS") and .duplicates <= $IN_FLIGHT"
	arrives_once

	# The gate stays closed after an exit.
	stop r2
	start_smcroute r2
	wait_until on r2 sh -c 'ip -6 mroute | grep -q lan'
	arrives_once
}

# bats test_tags=slow
@test "gate mode with smcroute in IPv4" {
	gates start_smcroute
}

# bats test_tags=slow
@test "gate mode with FRR, passive on the LAN" {
	gates start_passive_frr
}

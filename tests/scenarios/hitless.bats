#!/usr/bin/env bats
# Planned changes, measured at the receivers in both families.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

@test "a drain is hitless, lasts across restarts, and undrain leaves the new DR alone" {
	start_pair routed
	run pimlatch r1 drain
	[[ $status == 0 && $output == *"lan/ipv4: drained; 198.51.100.2 is DR"* ]]
	hitless 'drain' r2

	stop r1 USR2
	start_agent r1
	wait_lans r1 .drained
	# As after a reboot: only the state file is left.
	stop r1
	start_agent r1
	wait_lans r1 '.drained and .state == "drained"'
	untouched 'restart of a drained router' r2

	pimlatch r1 undrain
	wait_standing_by r1
	untouched 'undrain' r2
	not grep drained "$LAB_DIR/r1.state/$(instance_of r1)/state"
}

@test "a drain without a successor is refused, unless it is forced" {
	start_alone
	run pimlatch r1 drain
	[[ $status == 1 && $output == *'no successor'* ]]
	wait_lans r1 '.drained == false'
	pimlatch r1 drain --force
	wait_lans r1 .drained
	untouched 'forced drain with no successor' r1
}

@test "SIGTERM and SIGINT hand over, exit, and leave nothing behind" {
	start_pair routed
	stop r1 TERM
	((EXIT_STATUS == 0))
	hitless 'SIGTERM on the DR' r2
	[[ $(programs r1) == 0 && -z $(on r1 ls /run/pimlatch) ]]
	not on r1 test -e "$(pins_of r1)"
	[[ $(on r1 ip link) != *ALLMULTI* ]]

	start_agent r1
	wait_standing_by r1
	untouched 'the former DR starts again' r2
	stop r1 INT
	((EXIT_STATUS == 0))
	wait_lans r2 '.bdr == null'
	untouched 'SIGTERM or SIGINT on the backup' r2
}

@test "a stop waits for a successor that has only just started" {
	topology 2 routed
	start_agent r1
	both start_stream
	expect_settled r1
	start_agent r2
	wait_lans r1 '.neighbors == 1'
	pimlatch r1 stop
	hitless 'stop while the backup warms up' r2
}

@test "an upgrade of the DR or of its backup keeps the streams" {
	start_pair routed
	allow_slow_upgrade r1 r2
	pimlatch r2 stop --upgrade
	wait_exit r2
	[[ $(programs r2) != 0 && $(on r2 ip link show dev lan) == *ALLMULTI* ]]
	start_agent r2
	wait_standing_by r2
	untouched 'upgrade of the backup' r1

	pimlatch r1 stop --upgrade
	wait_exit r1
	start_agent r1
	wait_log r1 adopted
	wait_standing_by r2
	untouched 'upgrade of the DR' r1

	configure r1 'holdtime: 2s'
	pimlatch r1 reload
	pimlatch r1 stop --upgrade
	wait_exit r1
	harmless 'upgrade of the DR that takes too long' r2
	start_agent r1
	wait_standing_by r1
	harmless 'it comes back' r2
}

@test "a restart keeps the routes of a router that has no backup" {
	start_alone
	stop r1 USR2
	at_receiver wait_flowing
	# Other limits need other maps, so this also moves every entry.
	start_agent r1 '/limits: {flows: 5000, lans: 9}'
	wait_log r1 migrated
	wait_show r1 groups '.groups | map(select(.source != null)) | length == 2'
	untouched 'upgrade of a lone router, with other limits' r1

	stop r1 KILL
	at_receiver wait_flowing 1000
	start_agent r1
	wait_show r1 groups '.groups | map(select(.source != null)) | length == 2'
	at_receiver wait_flowing 1500
	untouched 'SIGKILL and restart of a lone router' r1
}

@test "a DR that is kept from its CPU in the middle of a handover loses nothing" {
	start_pair
	spawn tracer r1 strace -e trace=sendmsg -e inject=sendmsg:delay_enter=20ms -p "$(pid_of r1)"
	wait_log tracer attached
	pimlatch r1 drain
	hitless 'drain, with each send of the agent 20 ms late' r2
	grep -q DELAYED "$(log_of tracer)"
}

#!/usr/bin/env bats
# Multipoint BFD between real agents and with a head that the test plays, and the threads that send
# the heartbeats.

load ../lab/bfd

setup() { lab_start; }
teardown() { lab_stop; }

# r1 is the DR and a head with these settings, and r2 its backup.
pair() {
	topology 2
	start_agent r1 'priority: 200' "$@"
	launch_agent r2
	send
	receive
	wait_role r1 dr
	wait_backup r2 r1
	mark
}

expect_undisturbed() {
	wait_flowing
	expect_session r2 tail r1 '.state == "up" and .flaps == 0'
	expect_stream '.lost == 0 and .duplicates == 0'
	expect_show r1 lans 'lan | .role == "dr"'
}

@test "heartbeats carry TTL 255, CS6, a finished checksum and jitter" {
	topology 1
	capture lan lan 'udp port 3784'
	start_agent r1 'bfd: {interval: 40ms}'
	wait_captured lan 'frame.number > 100'
	expect_not_captured lan 'not (bfd.flags.m == 1 and bfd.flags.d == 1 and
		bfd.your_discriminator == 0 and udp.checksum.status == 1 and udp.srcport >= 49152 and
		((ip.dst == 224.0.0.13 and ip.ttl == 255 and ip.dsfield.dscp == 48) or
		(ipv6.dst == ff02::d and ipv6.hlim == 255 and ipv6.tclass.dscp == 48)))'
	for family in ip ipv6; do
		holds "$(captured lan "$family" frame.time_delta_displayed | jq -s sort)" \
			'.[length / 4 | floor] as $low | .[length * 3 / 4 | floor] as $high |
			$low >= 0.029 and $high - $low > 0.001'
	done
}

@test "with a multiplier of 1 heartbeats come well before the interval ends" {
	topology 1
	capture lan lan 'ip and udp port 3784'
	start_agent r1 'bfd: {interval: 40ms, multiplier: 1, head: all}'
	wait_captured lan 'frame.number > 40'
	holds "$(captured lan bfd frame.time_delta | jq -s sort)" \
		'.[length * 3 / 4 | floor] | . > 0.030 and . < 0.036'
}

# The head sends 500 packets a second, and announces 20 ms times 25. It forwards nothing, so with
# flow watch off the receiver hears only a takeover.
foreign_head() {
	use_family "$1"
	topology 1
	host head
	plug head lan 9
	start_agent r1 'flow-watch: off'
	send
	receive
	say_hello head '0027 0004 0000beef'
	beat beats head --ttl 255 '20c3 1918 0000beef 00000000 00004e20 00000000 00000000'
	wait_session r1 tail head '.state == "up" and .detection_time_us == 500000'
	wait_role r1 bdr
	mark # it was the DR, if the head was slow to start

	local wakeups accepted
	accepted=$(counter r1 heartbeat_accepted) wakeups=$(wakeups r1)
	wait_until on r1 awk -v least=$(($(received r1) + 1000)) '{ exit $1 < least }' \
		/sys/class/net/lan/statistics/rx_packets
	(($(wakeups r1) - wakeups < ($(counter r1 heartbeat_accepted) - accepted) / 4))
	expect_stream '.received == 0'

	beat low_ttl head --ttl 254 '20c3 1918 0000beef 00000000 00004e20 00000000 00000000'
	stop beats
	wait_flowing
	wait_role r1 dr
	expect_session r1 tail head '.state == "down" and .flaps == 1 and .longest_gap_us > 0'
	(($(counter r1 heartbeat_bad_ttl) > 0))
}

# beat NAME NODE OPTION... HEX
beat() {
	spawn "$1" "$2" "$LAB_BUILD/tools/inject" --interface lan --source "$(link_address "$2")" \
		--udp 3784 --repeat 0 --rate 500 "${@:3}"
}

received() {
	on "$1" cat /sys/class/net/lan/statistics/rx_packets
}

@test "a foreign head is followed at its own timers without waking the agent: ipv4" {
	foreign_head ipv4
}

@test "a foreign head is followed at its own timers without waking the agent: ipv6" {
	foreign_head ipv6
}

@test "a bad option 39 is logged once, and its Hello still counts" {
	topology 1
	host head
	plug head lan 9
	start_agent r1
	wait_role r1 dr
	for family in ipv4 ipv6; do
		use_family "$family"
		neighbor=".neighbors[] | select(.address == \"$(link_address head)\")"
		say_hello head '0027 0004 00000000  0013 0004 00000007'
		wait_show r1 neighbors "$neighbor | .priority == 7 and .bfd_discriminator == null"
		say_hello head '0027 0002 beef  0013 0004 00000008'
		wait_show r1 neighbors "$neighbor | .priority == 500 and .bfd_discriminator == null"
		[[ $(grep -c "$family.*option (39)" "$(log_of r1)") == 1 ]]
	done
}

# The holdtime gives the upgrade 10 s: on a busy machine, loading the programs alone can take the 3 s
# of the default.
@test "new timers and a slow upgrade cause no false failure" {
	pair 'bfd: {interval: 40ms, multiplier: 5}'
	for timers in 1000:4 100:3 300:2; do
		configure r1 'priority: 200' 'holdtime: 20s' \
			"bfd: {interval: ${timers%:*}ms, multiplier: ${timers#*:}}"
		pimlatch r1 reload
		wait_session r2 tail r1 ".rx_interval_us == ${timers%:*}000"
		wait_flowing receiver 500
	done
	pimlatch r1 stop --upgrade
	wait_exit r1
	wait_flowing receiver 1000
	start_agent r1
	wait_session r2 tail r1 '.rx_interval_us == 300000'
	expect_undisturbed
}

@test "a neighbour that returns gets its session back, and is missed again" {
	use_family ipv6
	pair
	wait_session r1 tail r2 '.state == "up"'
	for flaps in 1 2; do
		cut_off r2
		wait_session r1 tail r2 ".state == \"down\" and .flaps == $flaps"
		mend r2
		wait_session r1 tail r2 '.state == "up"'
		wait_session r2 tail r1 '.state == "up"'
	done
}

@test "heartbeats pass a flood of data that fills the queue" {
	pair
	on r1 tc qdisc add dev lan root handle 1: tbf rate 2mbit burst 10k limit 10k
	on r1 tc qdisc add dev lan parent 1:1 pfifo_fast || skip "this kernel has no pfifo_fast"
	receive receiver.flood --group 232.1.1.2 --port 5002
	send source.flood --group 232.1.1.2 --port 5002 --rate 5000 --size 1300
	wait_until queue_has_dropped 10000
	expect_session r2 tail r1 '.state == "up" and .flaps == 0'
}

queue_has_dropped() {
	holds "$(on r1 tc -s -j qdisc show dev lan)" "any(.[]; .drops > $1)"
}

@test "the standby sends while the first sender is stalled" {
	(($(nproc) > 1)) || skip "the standby needs a second CPU"
	pair
	spawn stall r1 "$LAB_BUILD/tools/hang" "$(thread_of r1 bfd-sender)"
	wait_counted r1 bfd_rescues 20
	expect_undisturbed
}

@test "heartbeats outlast a short stall of the main loop, and stop when it hangs" {
	pair
	# Two detection times. This shell could not be trusted to end it within the 2 s of a hang.
	run timeout 0.6 "$LAB_BUILD/tools/hang" "$(pid_of r1)"
	((status == 124))
	expect_undisturbed

	hang r1
	wait_role r2 dr
	expect_session r2 tail r1 '.state == "down" and .flaps == 1'
	stop r1.hang
	wait_log r1 'main loop stood still'
	wait_backup r1 r2
	wait_session r2 tail r1 '.state == "up"'
}

@test "without real-time priority it warns, and sends all the same" {
	topology 2
	configure r1 'priority: 200'
	spawn r1 r1 prlimit --rtprio=0 setpriv --bounding-set -sys_nice --inh-caps -sys_nice \
		"$PIMLATCH" run -c "$(config_of r1)" --instance "$(instance_of r1)"
	start_agent r2
	wait_session r2 tail r1 '.state == "up"'
	grep -q 'no real-time priority.*CAP_SYS_NICE' "$(log_of r1)"
	expect_show r1 status '.status.realtime == false'
}

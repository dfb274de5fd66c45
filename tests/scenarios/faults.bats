#!/usr/bin/env bats
# Faults of the agent, of its uplink and of its interfaces, measured in both families.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

@test "a killed agent does no harm, on the backup or on the DR" {
	start_pair routed
	stop r2 KILL
	wait_lans r1 '.neighbors == 0'
	harmless 'SIGKILL on the backup' r1
	start_agent r2
	expect_settled r1 r2
	stop r1 KILL
	wait_dr r2
	at_receiver wait_flowing 1200 # past the longest time for which the dead router yields
	harmless 'SIGKILL on the DR' r2
	start_agent r1
	wait_standing_by r1
	harmless 'the killed DR starts again' r2
}

# stall WHAT FREEZE THAW: first the backup and then the DR, each until the other has given it up.
stall() {
	start_pair routed
	"$2" r2
	wait_lans r1 '.neighbors == 0'
	"$3" r2
	wait_standing_by r2
	harmless "the backup's $1, and wakes" r1
	expect_settled r1 r2
	"$2" r1
	harmless "the DR's $1" r2
	"$3" r1
	wait_standing_by r1
	harmless 'it wakes' r2
}

freeze() { signal "$1" STOP; }
thaw() { signal "$1" CONT; }
unhang() { stop "$1.hang"; }

@test "a frozen DR wakes, and does not forward beside its successor" {
	stall 'agent is frozen' freeze thaw
}

@test "a DR whose main loop hangs is replaced" {
	stall 'main loop hangs' hang unhang
}

# Heartbeats go on for 2 s, so it is the holdtime that gives the role away.
@test "a DR that hangs for longer than its holdtime does not forward beside its successor" {
	start_pair routed
	configure r1 'priority: 200' 'hello-interval: 250ms' 'holdtime: 1s'
	pimlatch r1 reload
	wait_show r2 neighbors '[.neighbors[] | select(.role == "dr" and .holdtime == 1)] | length == 2'
	hang r1
	wait_dr r2
	at_receiver wait_flowing 1500
	harmless "the DR's main loop hangs, with a holdtime of 1 s" r2
	unhang r1
}

@test "a DR that loses its uplink's carrier or its route hands over" {
	start_pair routed
	time_notice r1 0 carrier r1 uplink down
	resumes "the DR's uplink loses carrier" r2 "$NOTICE_MS"
	carrier r1 uplink up
	wait_standing_by r1
	untouched 'the carrier returns' r2
	on r2 ip route del 203.0.113.0/24
	on r2 ip route del 2001:db8:3::/64
	# The packets still arrive, so it forwards until it has handed over.
	hitless 'the DR loses its route to the source' r1
}

# bats test_tags=slow
@test "a DR that loses its upstream neighbour hands over" {
	export LAB_NO_CORE_AGENT=1
	topology 2 routed
	LAN=uplink UPLINK=feed start_agent core 'election: standard' 'bfd: {head: all}'
	start_agent r1 'priority: 200' 'uplink/bfd: {interval: 100ms}'
	both start_stream
	wait_dr r1
	start_agent r2
	expect_settled r1 r2
	wait_show r1 bfd '[.bfd[] | select(.interface == "uplink" and .kind == "tail" and
		.state == "up")] | length >= 2'
	time_notice r1 "$DETECTION_MS" cut_off r1 uplink
	resumes 'the DR loses its upstream neighbour, with BFD' r2 "$NOTICE_MS"
}

role_changes() {
	show r1 lans '[.lans[].role_changes]'
	show r2 lans '[.lans[].role_changes]'
}

# bats test_tags=slow
@test "when every uplink is lost nothing flaps, and the first to recover serves" {
	start_pair
	carrier r2 uplink down
	wait_lans r1 '.neighbors == 1 and .bdr == null'
	carrier r1 uplink down
	at_receiver wait_silent 1000
	local before
	before=$(role_changes)
	at_receiver wait_silent 3500
	[[ $(role_changes) == "$before" ]]
	carrier r2 uplink up
	wait_dr r2
	at_receiver wait_flowing
	at_receiver expect_stream '.duplicates == 0'
}

# bats test_tags=slow
@test "a flapping uplink moves the role once" {
	start_pair
	: >"$(log_of r2)"
	time_notice r1 0 carrier r1 uplink down
	for _ in 1 2 3 4 5; do
		carrier r1 uplink down
		wait_lans r1 '.feed == "lost"'
		wait_dr r2
		carrier r1 uplink up
		wait_lans r1 '.feed == "ok"'
	done
	resumes "the DR's uplink flaps five times" r2 "$NOTICE_MS"
	[[ $(grep -c 'lan/ipv.: .*now dr' "$(log_of r2)") == 2 ]]
}

@test "an interface that is deleted and made again, or renamed, works again" {
	start_pair
	on r1 ip link del dev lan
	wait_lans r1 '.state == "absent"'
	resumes "the DR's LAN interface is deleted" r2 "$DETECTION_MS"
	plug r1 lan 1
	wait_standing_by r1
	untouched 'it is made again' r2

	time_notice r2 0 rename r2 uplink spare
	resumes "the DR's uplink is renamed" r1 "$NOTICE_MS"
	(($(programs r2) < $(programs r1)))
	[[ $(on r2 ip link show dev spare) != *ALLMULTI* ]]
	rename_back r2 spare uplink
	expect_settled r1 r2
	stop r1
	hitless 'handover to the router whose uplink was renamed back' r2
}

@test "addresses and MACs may change" {
	start_pair
	capture changed r1-lan 'udp port 5001 and ether src 02:00:00:00:99:99'
	on r1 ip link set dev lan address 02:00:00:00:99:99
	wait_until holds_both_families
	untouched "the DR's MAC changes" r1

	move_address r1 1 51
	wait_show r2 neighbors '[.neighbors[] | select(.interface == "lan") | .address] | sort ==
		["198.51.100.51", "fe80::2:51"]'
	hitless "the DR's address changes" r2
}

holds_both_families() {
	[[ -n $(tcpdump -c 1 -r "$LAB_DIR/changed.pcap" ip) ]] &&
		[[ -n $(tcpdump -c 1 -r "$LAB_DIR/changed.pcap" ip6) ]]
}

@test "after a netlink overrun the agent reads the interfaces again" {
	start_alone
	on r1 ip link add noise type bridge
	signal r1 STOP
	for _ in {1..2000}; do printf 'link set noise mtu %d\n' 1400 1500; done | on r1 ip -batch -
	on r1 ip link del dev lan
	plug r1 lan 7
	signal r1 CONT
	wait_counted r1 netlink_overrun
	wait_show r1 lans '[.lans[].address] | sort == ["198.51.100.7", "fe80::2:7"]'
	at_receiver wait_flowing
}

# bats test_tags=slow
@test "a step of the wall clock changes nothing" {
	local library=(/usr/lib/*/faketime/libfaketimeMT.so.1) step
	[[ -e ${library[0]} ]] || skip 'libfaketime is not installed'
	topology 2
	echo +0 >"$LAB_DIR/time"
	configure r1
	spawn r1 r1 env LD_PRELOAD="${library[0]}" FAKETIME_TIMESTAMP_FILE="$LAB_DIR/time" \
		FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1 \
		"$PIMLATCH" run -c "$(config_of r1)" --instance "$(instance_of r1)"
	both start_stream
	wait_dr r1
	start_agent r2
	expect_settled r1 r2
	for step in +3650 -3650; do
		echo "${step}d" >"$LAB_DIR/next" && mv "$LAB_DIR/next" "$LAB_DIR/time"
		pimlatch r1 reload
		wait_log r1 "^$(date -ud "$step days" +%Y).*reloaded"
		at_receiver wait_flowing 1100
	done
	expect_show r2 bfd 'all(.bfd[]; .flaps == 0)'
	untouched 'the wall clock steps ten years, either way' r1
}

@test "a damaged state file and a full disk stop nothing" {
	local state
	topology 1
	state=/var/lib/pimlatch/$(instance_of r1)
	on r1 sh -c "mkdir $state && mount -t tmpfs -o size=8k disk $state &&
		head -c 4096 /dev/urandom | tee $state/state >$state/filler"
	start_agent r1
	both start_stream
	expect_settled r1
	wait_log r1 'ignoring .*/state: it is damaged'
	pimlatch r1 drain --force
	wait_log r1 'cannot write .*/state: No space left'
	wait_counted r1 state_write_failed
	on r1 rm "$state/filler"
	wait_until on r1 grep -qx 'drained lan ipv6' "$state/state"
	untouched 'a full disk' r1
}

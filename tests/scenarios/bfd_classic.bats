#!/usr/bin/env bats
# Classic BFD with Debian's FRR and BIRD: across the LAN, and beside them on one host. The test sends
# the Hellos of r2, whose daemon is real, so that no multicast routing is needed in the kernel.

load ../lab/frr
load ../lab/bfd

setup() { lab_start; }
teardown() { lab_stop; }

# Each daemon has the same four functions. `start` and `set` take ROUTER INTERVAL_MS PEER..., and
# `is_up` takes ROUTER PEER.

frr_peers() {
	local peer
	echo bfd
	for peer in "${@:3}"; do
		printf '%s\n' "peer $(link_address "$peer") local-address $(link_address "$1") interface lan" \
			"receive-interval $2" "transmit-interval $2" exit
	done
}

frr_start() {
	[[ -x /usr/lib/frr/bfdd ]] || skip "FRR is not installed"
	is_running "$1.zebra" || start_frr "$1" zebra </dev/null
	start_frr "$1" bfdd </dev/null
	frr_set "$@"
}

frr_set() {
	local lines
	mapfile -t lines < <(frr_peers "$@")
	frr "$1" bfdd 'configure terminal' "${lines[@]}" end
}

frr_is_up() {
	expect_frr "$1" bfdd 'show bfd peers json' \
		"any(.[]; .peer == \"$(link_address "$2")\" and .status == \"up\")"
}

frr_kill() {
	stop "$1.bfdd" KILL
}

bird_configure() {
	local peer
	{
		echo "router id 192.0.2.${1#r}; log stderr all; protocol device {}"
		echo "protocol bfd { interface \"lan\" { interval $2 ms; multiplier 3; };"
		for peer in "${@:3}"; do
			echo "neighbor $(link_address "$peer") dev \"lan\" local $(link_address "$1");"
		done
		echo '}'
	} >"$LAB_DIR/$1.bird.conf"
}

bird_start() {
	command -v bird >/dev/null || skip "BIRD is not installed"
	bird_configure "$@"
	spawn "$1.bird" "$1" bird -f -c "$LAB_DIR/$1.bird.conf" -s /run/bird.ctl
	wait_ready "$1.bird" on "$1" birdc -s /run/bird.ctl show status
}

bird_set() {
	bird_configure "$@"
	on "$1" birdc -s /run/bird.ctl configure
}

bird_is_up() {
	on "$1" birdc -s /run/bird.ctl show bfd sessions | grep -E "^$(link_address "$2") +lan +Up"
}

bird_kill() {
	stop "$1.bird" KILL
}

# both_up DAEMON [CONDITION]
both_up() {
	wait_session r1 classic r2 ".state == \"up\" and ${2:-true}"
	wait_until "$1_is_up" r2 r1
}

# r2 is an ordinary DR that forwards nothing, so with flow watch off the receiver hears only a takeover.
across_the_lan() {
	use_family "$2"
	topology 2
	"$1_start" r2 200 r1
	start_agent r1 'startup-wait: 30s' 'flow-watch: off'
	say_hello r2
	send
	receive
	both_up "$1" '.detection_time_us == 600000 and .tx_interval_us == 200000'

	"$1_set" r2 300 r1
	both_up "$1" '.detection_time_us == 900000 and .tx_interval_us == 300000'
	configure r1 'flow-watch: off' 'bfd: {interval: 400ms}'
	pimlatch r1 reload
	both_up "$1" '.detection_time_us == 1200000 and .tx_interval_us == 400000 and .flaps == 0'

	drop from r1 lan 'udp dport 3784'
	wait_until not "$1_is_up" r2 r1
	wait_session r1 classic r2 '.state != "up" and .flaps == 1'
	drop_nothing
	both_up "$1"

	pimlatch r1 stop --upgrade
	wait_exit r1
	start_agent r1
	both_up "$1" '.detection_time_us == 1200000'
	wait_lan r1 '.role == "bdr" and .flows_arriving == 1'
	expect_stream '.received == 0'

	signal r1 STOP
	"$1_kill" r2
	wait_flowing
	signal r1 CONT
	wait_role r1 dr
	"$1_start" r2 200 r1
	say_hello r2
	both_up "$1" '.flaps == 1'
}

@test "FRR's bfdd: up, new timers, failure each way and restarts: ipv4" {
	across_the_lan frr ipv4
}

# bats test_tags=slow
@test "FRR's bfdd: up, new timers, failure each way and restarts: ipv6" {
	across_the_lan frr ipv6
}

# bats test_tags=slow
@test "BIRD: up, new timers, failure each way and restarts: ipv4" {
	across_the_lan bird ipv4
}

@test "BIRD: up, new timers, failure each way and restarts: ipv6" {
	across_the_lan bird ipv6
}

# r1's daemon has a session with r3, which speaks no PIM, and later wants one with r2 too.
on_one_host() {
	use_family "$2"
	topology 3
	"$1_start" r1 300 r3
	"$1_start" r2 300 r1
	"$1_start" r3 300 r1
	wait_until "$1_is_up" r1 r3
	wait_until "$1_is_up" r3 r1
	capture third r3-lan 'udp dst port 3784 and not multicast'
	start_agent r1 'startup-wait: 30s' 'flow-watch: off'
	say_hello r2
	send
	receive
	both_up "$1"

	"$1_set" r1 300 r3 r2
	wait_session r1 classic r2 '.note // "" | test("another daemon")'
	wait_until "$1_is_up" r1 r2
	wait_until "$1_is_up" r2 r1
	expect_stream '.received == 0'

	capture second r2-lan 'udp dst port 3784 and not multicast'
	stop r1
	start_agent r1
	say_hello r2
	wait_session r1 classic r2 '.note // "" | test("another daemon")'
	wait_captured second 'frame.number > 10'
	expect_not_captured second 'bfd.sta != 3'
	expect_not_captured third 'bfd.sta != 3'
}

@test "FRR's bfdd on the same host keeps its sessions, and gets the peer that both want" {
	on_one_host frr ipv4
}

@test "BIRD on the same host keeps its sessions, and gets the peer that both want" {
	on_one_host bird ipv6
}

# The captures hold other addresses, so their BFD is sent again as r2's.
replay() {
	tshark -r "$CAPTURES/$1.pcap" -Y "udp.dstport == 3784 and ${2:-bfd}" -T fields -e udp.payload |
		inject r2 --destination "$(link_address r1)" --mac "$(mac r1)" --udp 3784 --ttl 255 -
}

@test "captured BFD: authentication is discarded and counted, and a real Down is answered" {
	CAPTURES=$LAB_ROOT/../shared/captures
	[[ -d $CAPTURES ]] || skip "no captures in ../shared/captures"
	topology 2
	start_agent r1
	say_hello r2
	for name in md5 sha1 simple; do replay "tcpdump-bfd-raw-auth-$name"; done
	replay tcpdump-bfd-multihop
	replay tcpdump-bfd_source_port_49152
	wait_counted r1 bfd_no_session 17
	[[ $(counter r1 heartbeat_authenticated) == 71 ]]
	for file in "$CAPTURES"/*bfd*.pcap; do inject r2 --pcap "$file"; done
	expect_session r1 classic r2 '.state == "down" and .remote_discriminator != 1'

	replay ndpi-bfd 'bfd.sta == 1'
	wait_session r1 classic r2 \
		'.state == "init" and .remote_discriminator == 1 and .detection_time_us == 3000000'
}

#!/usr/bin/env bats
# Programs on the router itself, as members and as sources.

load ../lab/lab
load data_path

setup() { lab_start; }
teardown() { lab_stop; }

QUICK_QUERIES='membership: {query-interval: 1s, response-interval: 200ms}'

joins_on_the_lan() {
	use_family "$1"
	topology 1
	take_xdp_frames r1 uplink lan
	start_agent r1 "$QUICK_QUERIES"
	send
	receive r1.viewer
	wait_flowing r1.viewer
	mark r1.viewer
	# Another member comes and goes, and a membership's time passes.
	receive
	wait_flowing
	stop receiver
	wait_flowing r1.viewer 3000
	pimlatch r1 stop --upgrade
	wait_exit r1
	start_agent r1
	wait_flowing r1.viewer
	expect_stream r1.viewer "$FLAWLESS"
	stop r1.viewer
	wait_show r1 groups 'all(.groups[]; .group != $group)'
}

@test "a program that joins on a LAN gets the group, IPv4 at XDP" { ATTACH=xdp joins_on_the_lan ipv4; }
@test "a program that joins on a LAN gets the group, IPv6" { joins_on_the_lan ipv6; }

@test "a program on the backup gets each packet once, before and after a takeover" {
	topology 2
	start_dr_and_backup
	receive r2.viewer
	wait_flowing r2.viewer
	pimlatch r1 drain
	wait_role r2 dr
	wait_flowing r2.viewer
	expect_stream r2.viewer '.lost <= 2 and .duplicates <= 2'
}

sends_from_the_uplink() {
	use_family "$1"
	topology 1
	SOURCE=$(address r1 uplink)
	start_agent r1
	receive
	receive r1.beside --interface uplink
	send r1.source --interface uplink
	wait_flowing receiver 300
	expect_stream "$FLAWLESS"
	expect_stream r1.beside "$FLAWLESS"
	pimlatch r1 explain "$SOURCE" "$GROUP" | grep 'is this host'
}

@test "what a program sends reaches the LAN, IPv4" { sends_from_the_uplink ipv4; }
@test "what a program sends reaches the LAN, IPv6 at XDP" { ATTACH=xdp sends_from_the_uplink ipv6; }

@test "a program's one packet to an any-source group reaches another LAN, and the RP" {
	topology 1
	add_lans 2
	export GROUP=$ASM_GROUP
	LAN='lan*' start_agent r1 "/rps: [{address: '$(address source)'}]"
	wait_role r1 dr
	LAN=lan2 wait_role r1 dr
	receive receiver2 --source any
	wait_show r1 flows 'any(.flows[]; .group == $group)'
	send r1.source --count 1
	wait_stream receiver2 '.received == 1'
	wait_until expect_counter r1 register_sent '== 1'
}

@test "source-specific streams from other hosts pay for no program at egress" {
	topology 2
	start_dr_and_backup
	[[ $(on r1 sh -c "ls '$(pins_of r1)/links'; tc filter show dev lan egress") != *loop* ]]
	receive r1.viewer
	wait_flowing r1.viewer
	[[ $(on r1 sh -c "ls '$(pins_of r1)/links'; tc filter show dev lan egress") == *loop* ]]
}

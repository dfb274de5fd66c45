#!/usr/bin/env bats
# Another router joins through r1 by a static route. r2 stands by, and takes the Join when r1 goes.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# `leaf` is on the LAN, and has `viewer` behind it. No host on the LAN wants the stream.
start_with_a_leaf() {
	use_family "$1"
	topology 2
	add_leaf r1
	start_agent r1 'priority: 200'
	LAN=branch UPLINK=lan start_agent leaf
	send
	receive viewer
	wait_flowing viewer
	start_agent r2
	wait_backup r2 r1
	wait_flowing viewer
	mark viewer
}

# expect_cost RECEIVER LOST
expect_cost() {
	wait_flowing "$1" 300 && expect_stream "$1" ".lost <= $2 and .duplicates <= $IN_FLIGHT" && mark "$1"
}

# wait_joined_through ROUTER UPSTREAM SWITCH
wait_joined_through() {
	wait_show "$1" flows "any(.flows[]; .group == \$group and .upstream == \"$(link_address "$2" "$3")\")"
}

covers_a_leaf() {
	start_with_a_leaf "$1"
	expect_cost viewer 0
	cut_off r1 uplink
	wait_lan r2 '.flows_covering == 1'
	expect_cost viewer "$(packets_in "$DETECTION_MS")"
	stop viewer
	wait_show r2 flows '.flows == []'
}

@test "the backup covers a downstream router's flow, until that is pruned, IPv4" { covers_a_leaf ipv4; }
@test "the backup covers a downstream router's flow, until that is pruned, IPv6" { covers_a_leaf ipv6; }

takes_a_leaf() {
	start_with_a_leaf "$1"
	cut_off r1
	wait_joined_through leaf r2 lan
	expect_cost viewer "$(packets_in "$DETECTION_MS")"
}

@test "a downstream router whose upstream router dies joins through the backup, IPv4" { takes_a_leaf ipv4; }
@test "a downstream router whose upstream router dies joins through the backup, IPv6" { takes_a_leaf ipv6; }

# drain_and_switch_off RECEIVER. Both forward from r2's taking the Join until r1 has its Assert.
drain_and_switch_off() {
	local said
	said=$(pimlatch r1 drain)
	[[ $said != *'still carries'* ]] || fail "$said"
	cut_off r1 lan
	cut_off r1 uplink
	wait_flowing "$1" 500
	expect_stream "$1" ".lost == 0 and .duplicates <= $(packets_in "$DETECTION_MS")"
}

@test "a drain moves a downstream router's Join" {
	start_with_a_leaf ipv4
	drain_and_switch_off viewer
	wait_joined_through leaf r2 lan
}

# The roles are reversed: `receiver` sends, and `source`, behind `core`, receives.
start_with_a_source_on_the_lan() {
	use_family "$1"
	LAB_NO_CORE_AGENT=1 topology 2 routed
	[[ ${2:-} != apart ]] || drop from core uplink 'oifname "r2-uplink"'
	LAN=feed UPLINK=uplink start_agent core
	start_agent r1 'priority: 200'
	wait_role r1 dr
	start_agent r2
	wait_lans r2 '.role == "bdr" and .warm'
	SOURCE=$(address receiver)
	checksums receiver finished
	send receiver
	receive source
	wait_flowing source
	mark source
}

moves_a_source() {
	start_with_a_source_on_the_lan "$1"
	drain_and_switch_off source
	wait_joined_through core r2 uplink
}

@test "a drain moves a LAN's source for upstream receivers, IPv4" { moves_a_source ipv4; }
@test "a drain moves a LAN's source for upstream receivers, IPv6" { moves_a_source ipv6; }

@test "a drain names a LAN's source that no other router can send upstream" {
	local said
	start_with_a_source_on_the_lan ipv4 apart
	said=$(pimlatch r1 drain)
	[[ $said == *"lan/ipv4: still carries 1 flow "*"($SOURCE, $GROUP) out of uplink"* ]] || fail "$said"
	expect_cost source 0
}

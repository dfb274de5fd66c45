#!/usr/bin/env bats
# A downstream router, `leaf`, joins through the backup a flow that the DR sends to its members.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

expect_each_packet_once() {
	local name
	for name in receiver viewer; do
		wait_flowing "$name"
		mark "$name"
		wait_flowing "$name" 300
		expect_stream "$name" '.lost == 0 and .duplicates == 0'
	done
}

# start_with_a_leaf FAMILY UPSTREAM
start_with_a_leaf() {
	use_family "$1"
	topology 2
	add_leaf "$2"
	start_agent r1 'priority: 200'
	launch_agent r2
	LAN=branch UPLINK=lan launch_agent leaf
	send
	receive
	wait_backup r2 r1
}

# The routes are equal, so the higher address wins: the backup's.
backup_wins() {
	start_with_a_leaf "$1" r2
	receive viewer
	wait_show r1 flows '.flows[0].outputs[0].forwarding == false'
	expect_each_packet_once

	stop viewer
	wait_show r1 flows '.flows[0].outputs[0].forwarding'
	expect_show r2 flows '.flows[0].outputs[0] | .gated and (.forwarding | not)'

	receive viewer
	wait_show r1 flows '.flows[0].outputs[0].forwarding == false'
	cut_off r2
	wait_show r1 flows '.flows[0].outputs[0].forwarding'
	expect_each_packet_once
}

@test "an Assert leaves one forwarder, and the DR resumes when the winner goes, IPv4" {
	backup_wins ipv4
}

@test "an Assert leaves one forwarder, and the DR resumes when the winner goes, IPv6" {
	backup_wins ipv6
}

# Each router forwards to its half: r1 for the leaf's Join, and r2, which takes over, for members.
halves_merge() {
	start_with_a_leaf "$1" r1
	receive viewer
	wait_flowing viewer
	drop from r1 lan 'oifname "r2-lan"'
	drop from r2 lan 'oifname "r1-lan"'
	wait_lan r2 '.state == "sticky"'
	wait_stream '.duplicates > 100'
	capture lan lan 'proto 103'
	drop_nothing
	wait_show r1 flows '.flows[0].outputs | all(.forwarding | not)'
	expect_each_packet_once
	stop lan
	captured lan 'pim.type == 5 && pim.cksum.status == 1 && pim.metric_pref == 0 && !_ws.malformed'
}

@test "an Assert settles the duplicates after two halves of a LAN merge, IPv4" { halves_merge ipv4; }
@test "an Assert settles the duplicates after two halves of a LAN merge, IPv6" { halves_merge ipv6; }

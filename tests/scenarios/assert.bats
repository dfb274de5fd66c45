#!/usr/bin/env bats
# A downstream router, `leaf`, joins through the backup a flow that the DR sends to its members.

load ../lab/lab

setup() {
	lab_start
}

teardown() {
	lab_stop
}

expect_each_packet_once() {
	local name
	for name in receiver viewer; do
		wait_flowing "$name"
		mark "$name"
		wait_flowing "$name" 300
		expect_stream "$name" '.lost == 0 and .duplicates == 0'
	done
}

# The routes are equal, so the higher address wins: the backup's.
backup_wins() {
	use_family "$1"
	topology 2
	switch branch
	router leaf
	host viewer
	plug leaf branch 1
	plug leaf lan 50
	plug viewer branch 100
	route leaf uplink r2 lan
	route viewer default leaf branch
	launch_agent r1 'priority: 200'
	launch_agent r2
	LAN=branch UPLINK=lan launch_agent leaf
	send
	receive
	wait_backup r2 r1

	receive viewer
	wait_show r1 flows '.flows[0].outputs == []'
	expect_each_packet_once

	stop viewer
	wait_show r1 flows '.flows[0].outputs[0].forwarding'
	expect_show r2 flows '.flows[0].outputs[0] | .gated and (.forwarding | not)'

	receive viewer
	wait_show r1 flows '.flows[0].outputs == []'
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

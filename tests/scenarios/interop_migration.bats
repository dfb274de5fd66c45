#!/usr/bin/env bats
# The steps of docs/frr.md, under a stream from the uplink's subnet.
# bats file_tags=vm,slow

load ../lab/lab
load ../interop/peers

setup() { lab_start; }
teardown() { lab_stop; }

@test "FRR goes on forwarding after it has lost the role, so we stand by until it stops" {
	topology 2
	start_frr_pimd r1 <<-END
		interface lan
		 ip pim
		 ip pim hello 1 30
		 ip pim drpriority 50
		 ip igmp
		interface uplink
		 ip pim
	END
	send_slowly
	receive
	wait_flowing receiver 25
	start_slow_agent r2 'priority: 10'
	wait_lan r2 '.warm and .flows_arriving > 0'
	mark

	configure r2 'priority: 100' 'bfd: {interval: 500ms}' 'holdtime: 30s'
	pimlatch r2 reload
	wait_log r2 "leaving \($SOURCE, $GROUP\) to $(address r1)"
	wait_flowing receiver 25
	expect_stream '.lost == 0'
	arrives_once

	mark
	stop r1.pimd
	expect_gap "$DETECTION_MS"
	arrives_once
}

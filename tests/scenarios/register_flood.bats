#!/usr/bin/env bats
# Fast sources on the LAN, whose RP never answers.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# bats test_tags=alone
@test "a flood of Registers hides no new source, and the agent goes on answering" {
	topology 1
	start_agent r1 "/rps: [{address: '$(address source)'}]" '/metrics: on' 'families: ipv4'
	wait_role r1 dr
	capture rp r1-uplink 'pim and ip[44:2] = 0xef08'
	GROUP=239.9.9.1 send receiver.fast --rate 0 --size 18
	wait_counted r1 register_rate_limited
	wait_log r1 'their RP does not stop the Registers'
	GROUP=239.8.0.1 send receiver.new --flows 100 --rate 200 --count 100
	wait_exit receiver.new
	wait_show r1 flows '[.flows[] | select(.source and (.group | startswith("239.8.")))] | length == 100'
	GROUP=239.8.0.1 send receiver.new --flows 100 --rate 200 --count 100
	wait_until registers_name 95 # a new flow may share its hash with a fast one
	[[ $(counter r1 event_queue_full) == 0 ]]
	on r1 bash -c 'exec 5<>/dev/tcp/127.0.0.1/9737; printf "GET /metrics HTTP/1.1\r\n\r\n" >&5
		timeout 30 grep -q pimlatch_lan_dr <&5'
	is_running receiver.fast
}

# registers_name COUNT: at least so many of the new groups.
registers_name() {
	(($(captured rp 'pim.type == 1' ip.dst | sort -u | wc -l) >= $1))
}

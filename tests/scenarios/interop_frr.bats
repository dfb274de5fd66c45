#!/usr/bin/env bats
# FRR's pimd in each place around us: upstream, RP, downstream, and on the LAN.
# bats file_tags=vm

load ../lab/lab
load ../interop/peers

setup() { lab_start; }
teardown() { lab_stop; }

# FRR is `core`, the upstream router and the RP.
start_behind_frr() {
	LAB_NO_CORE_AGENT=1 topology 2 routed
	local rp
	rp=$(address core uplink)
	start_frr_pimd core <<-END
		interface uplink
		 ip pim
		interface feed
		 ip pim
		 ip igmp
	END
	frr core pimd 'configure terminal' "ip pim rp $rp 239.0.0.0/8"
	start_slow_agent r1 'priority: 200' "/rps: [{address: $rp, groups: 239.0.0.0/8}]"
	start_slow_agent r2 "/rps: [{address: $rp, groups: 239.0.0.0/8}]"
	wait_role r1 dr
}

# both_name_dr FRR_ROUTER OUR_ROUTER DR
both_name_dr() {
	local dr
	dr=$(address "$3" lan)
	wait_lan "$2" ".dr == \"$dr\""
	wait_frr "$1" 'show ip pim interface' ".lan.pimDesignatedRouter == \"$dr\""
}

# start_frr_on_lan ROUTER PRIORITY
start_frr_on_lan() {
	start_frr "$1" zebra </dev/null
	start_frr "$1" bfdd </dev/null
	start_frr "$1" pimd <<-END
		interface lan
		 ip pim
		 ip pim hello 1 30
		 ip pim drpriority $2
		 ip pim bfd
		interface uplink
		 ip pim
	END
}

# FRR is DR until it hears a better router, and goes on forwarding to members that it learned of
# meanwhile. So this waits for the election, unless those duplicates are what is tested.
frr_learns_members() {
	frr "$1" pimd 'configure terminal' 'interface lan' 'ip igmp'
}

@test "FRR upstream and as RP: both kinds of stream arrive once, fail over, and are pruned" {
	start_behind_frr
	send_slowly
	send_slowly source.any --group "$ASM_GROUP" --port 5002
	receive
	receive receiver.any --group "$ASM_GROUP" --port 5002 --source any
	arrives_once
	arrives_once receiver.any
	wait_show r1 flows "any(.flows[]; .group == \"$ASM_GROUP\" and .source_tree)"
	wait_backup r2 r1

	mark
	mark receiver.any
	cut_off r1
	expect_gap "$DETECTION_MS"
	expect_gap receiver.any "$DETECTION_MS"

	mend r1
	stop r1
	wait_frr core 'show ip pim join' '.uplink[$group][$source].channelJoinName == "JOIN"'
	stop receiver
	wait_frr core 'show ip pim join' '.uplink[$group][$source].channelJoinName != "JOIN"'
}

# bats test_tags=slow
@test "FRR as RP: it takes our Registers, stops them, and joins the source" {
	start_behind_frr
	receive source --group "$ASM_GROUP" --source any
	wait_frr core 'show ip pim upstream' ".[\"$ASM_GROUP\"][\"*\"] != null"
	checksums receiver finished
	send_slowly receiver --group "$ASM_GROUP"
	arrives_once source
	wait_show r1 flows 'any(.flows[]; .register_state == "stopped" and .outputs[0].interface == "uplink")'
	expect_show r2 counters 'any(.counters[]; .name == "register_sent" and .value == 0)'
}

# bats test_tags=slow
@test "FRR upstream restarts, and has our Join again at once" {
	start_behind_frr
	send_slowly
	receive
	arrives_once
	stop core.pimd KILL
	wait_silent
	start_frr core pimd <<<$'interface uplink\n ip pim\n ip pim hello 1\ninterface feed\n ip pim'
	# The next periodic Join is up to a minute away.
	LAB_TIMEOUT=20 arrives_once
}

# bats test_tags=slow
@test "FRR downstream: its Join brings the stream, also through the backup, and its Prune ends it" {
	topology 2
	switch edge
	router leaf
	host viewer
	plug leaf lan 3
	plug leaf edge 3
	plug viewer edge 100
	route leaf uplink r2 lan
	route viewer default leaf edge
	start_slow_agent r1 'priority: 200'
	start_slow_agent r2
	wait_role r2 bdr
	start_frr_pimd leaf <<-END
		interface lan
		 ip pim
		 ip pim hello 1 30
		interface edge
		 ip pim
		 ip igmp
	END
	both_name_dr leaf r2 r1
	send_slowly
	receive viewer
	arrives_once viewer

	# Now the DR forwards for a member too, and an Assert must leave one forwarder.
	receive
	wait_until arrives_once
	arrives_once viewer

	stop receiver
	stop viewer
	receive receiver.tap --tap
	wait_silent receiver.tap 2000
}

@test "FRR on the LAN, not DR: both sides name our sticky DR, and each packet arrives once" {
	topology 2
	start_slow_agent r1
	wait_role r1 dr
	send_slowly
	receive
	wait_flowing receiver 25
	mark
	start_frr_on_lan r2 50
	both_name_dr r2 r1 r1
	frr_learns_members r2
	wait_frr r2 'show ip igmp groups' '.totalGroups > 0'
	wait_lan r1 '.state == "sticky"'
	frr r2 pimd 'configure terminal' 'interface lan' 'ip pim drpriority 1000'
	wait_show r1 neighbors 'any(.neighbors[]; .interface == "lan" and .priority == 1000)'
	both_name_dr r2 r1 r1
	wait_show r1 bfd 'any(.bfd[]; .kind == "classic" and .state == "up")'
	wait_flowing receiver 50
	expect_stream '.lost == 0 and .duplicates == 0'
}

# bats test_tags=slow
@test "FRR on the LAN as DR: both sides name it, and classic BFD hands its stream to us" {
	topology 2
	start_frr_on_lan r1 200
	frr_learns_members r1
	start_slow_agent r2
	send_slowly
	receive
	both_name_dr r1 r2 r1
	wait_backup r2 r1
	arrives_once
	cut_off r1
	expect_gap "$DETECTION_MS"
	wait_lan r2 '.role == "dr" and (.cause | test("BFD"))'
}

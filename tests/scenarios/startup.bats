#!/usr/bin/env bats
# Starting: what is missing, what is refused, privilege, and the service manager.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

NEEDED=+bpf,+perfmon,+net_admin,+net_raw,+sys_nice

# launch_under COMMAND...: r1's agent, started by a wrapper.
launch_under() {
	[[ -e $(config_of r1) ]] || configure r1
	spawn r1 r1 "$@" "$PIMLATCH" run -c "$(config_of r1)" --instance "$(instance_of r1)"
}

# fails_with TEXT COMMAND...: on r1, with exit code 1 and one line that holds TEXT.
fails_with() {
	run on r1 timeout 30 "${@:2}"
	[[ $status == 1 && ${#lines[@]} == 1 && $output == *"$1"* ]] || fail "$status: $output"
}

@test "a missing interface or address gives a warning, and the agent waits for it" {
	topology 1
	on r1 ip link del dev lan
	start_agent r1
	wait_log r1 'warning: lan/ipv4: waiting for the interface, which does not exist'
	wait_lans r1 '.state == "absent"'
	on switches ip link add name r1-lan index 500 master lan up type veth peer name lan \
		netns "$(pid_of r1)"
	on r1 ip link set dev lan up
	wait_log r1 'warning: lan/ipv4: waiting for an address'
	wait_log r1 'warning: lan/ipv6: waiting for a usable link-local address'
	on r1 sysctl -qw net.ipv6.conf.lan.accept_dad=1
	on r1 ip -batch - <<<$'address add 198.51.100.1/24 dev lan\naddress add fe80::2:1/64 dev lan'
	both start_stream
	expect_settled r1
	expect_show r1 counters 'any(.counters[]; .name == "send_failed" and .value == 0)'
}

@test "a missing capability gives one line, and leaves nothing attached" {
	topology 1
	local capability
	for capability in bpf perfmon net_admin net_raw; do
		fails_with "CAP_${capability^^}" setpriv --bounding-set "-sys_admin,-$capability" \
			"$PIMLATCH" run --lan lan --uplink uplink --instance "$(instance_of r1)"
		[[ $(programs r1) == 0 && -z $(on r1 find /sys/fs/bpf -path '*/pimlatch/*') ]]
	done
}

@test "a second agent on the same instance or interface is refused" {
	start_alone
	switch extra
	plug r1 extra 1
	local attached
	attached=$(programs r1)
	fails_with "is already running (pid $(pid_of r1))" \
		"$PIMLATCH" run --lan extra --instance "$(instance_of r1)"
	fails_with 'is already running' "$PIMLATCH" cleanup --instance "$(instance_of r1)"
	fails_with 'is already running (perhaps in another container)' unshare --mount \
		sh -c 'mount -t tmpfs tmpfs /run && exec "$@"' - \
		"$PIMLATCH" run --lan lan --instance "$(instance_of r1)"
	fails_with "uplink is in use by another agent (pid $(pid_of r1))" \
		"$PIMLATCH" run --lan extra --uplink uplink --instance second
	[[ $(programs r1) == "$attached" ]]
	not on r1 test -e /sys/fs/bpf/pimlatch/second

	spawn second r1 "$PIMLATCH" run --lan extra --instance second
	wait_log second 'is running'
	sed -i 's/^lans:/&\n  extra:/' "$(config_of r1)"
	fails_with 'extra is in use by another agent' "$PIMLATCH" reload --instance "$(instance_of r1)"
	untouched 'a second agent is started' r1
}

@test "cleanup removes all that a dead agent left, and nothing else" {
	topology 1
	on r1 ip link set dev uplink allmulticast on
	start_agent r1
	both start_stream
	expect_settled r1
	wait_until grep -qx 'all-multicast lan' "$LAB_DIR/r1.state/$(instance_of r1)/state"
	stop r1 KILL
	pimlatch r1 cleanup
	at_receiver wait_silent 200
	[[ $(programs r1) == 0 && $(on r1 ip link show dev lan) != *ALLMULTI* ]]
	[[ $(on r1 ip link show dev uplink) == *ALLMULTI* ]]
	[[ -z $(on r1 find /run /var/lib/pimlatch /sys/fs/bpf -path '*/pimlatch/*') ]]
	pimlatch r1 cleanup
}

@test "every thread drops the capabilities that it does not need" {
	start_alone
	local status expected
	for status in "/proc/$(pid_of r1)"/task/*/status; do
		expected=0000000000000000
		# BPF, PERFMON, NET_RAW and NET_ADMIN
		[[ $status != */task/$(pid_of r1)/* && $(<"${status%/*}/comm") != links ]] ||
			expected=000000c000003000
		[[ $(awk '/^Cap(Prm|Eff|Bnd)/ { print $2 }' "$status" | uniq) == "$expected" ]] ||
			fail "$(grep -E '^(Name|Cap)' "$status")"
		grep -q '^NoNewPrivs:.1' "$status"
	done
}

@test "an ordinary user with five capabilities can run, upgrade and stop it" {
	topology 1
	configure r1
	chmod a+rx "$LAB_DIR"
	chmod a+r "$(config_of r1)"
	install "$PIMLATCH" "$LAB_DIR/pimlatch"
	PIMLATCH=$LAB_DIR/pimlatch
	on r1 install -d -o nobody /run/pimlatch /var/lib/pimlatch /sys/fs/bpf/pimlatch
	local user=(setpriv --reuid nobody --regid nogroup --clear-groups
		--bounding-set "-all,$NEEDED" --inh-caps "$NEEDED" --ambient-caps "$NEEDED")
	launch_under "${user[@]}"
	both start_stream
	expect_settled r1
	stop r1 USR2
	launch_under "${user[@]}"
	wait_log r1 adopted
	untouched 'upgrade as an ordinary user' r1
	stop r1
	[[ $(programs r1) == 0 ]]
	not grep -E 'error:|cannot' "$(log_of r1)"
}

@test "the service manager hears of readiness, reloads, the watchdog and the stop" {
	topology 1
	spawn manager r1 socat -u "UNIX-RECV:$LAB_DIR/notify" -
	wait_until test -S "$LAB_DIR/notify"
	launch_under env NOTIFY_SOCKET="$LAB_DIR/notify" WATCHDOG_USEC=300000
	wait_log manager '^READY=1WATCHDOG=1WATCHDOG=1'
	pimlatch r1 reload
	wait_log manager 'RELOADING=1$'
	wait_log manager '^MONOTONIC_USEC=[0-9]+READY=1'
	stop r1
	wait_log manager 'STOPPING=1'
}

@test "a stalled log reader blocks nothing" {
	topology 1
	mkfifo "$LAB_DIR/pipe"
	# shellcheck disable=SC2016
	launch_under bash -c 'exec 2<>"$0"; dd if=/dev/zero of="$0" oflag=nonblock status=none \
		2>/dev/null; exec "$@"' "$LAB_DIR/pipe"
	both start_stream
	expect_settled r1
	wait_until grep -q pipe "/proc/$(pid_of r1)"/task/*/wchan
	pimlatch r1 reload
	untouched 'nobody reads the log' r1
	stop r1
	((EXIT_STATUS == 0))
}

@test "an observer sends nothing" {
	topology 2
	start_agent r1
	capture all r2-lan "ether src $(mac r2) and (proto 103 or igmp or udp)"
	start_agent r2 '/observe: true'
	both start_stream
	expect_settled r1
	wait_show r2 neighbors '[.neighbors[] | select(.interface == "lan")] | length == 2'
	[[ $(on r2 ip maddress show dev lan) != *ff02::d* ]]
	stop r2
	[[ -z $(tcpdump -r "$LAB_DIR/all.pcap" 2>/dev/null) ]]
}

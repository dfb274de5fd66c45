#!/usr/bin/env bats
# A reload applies what changed, and a refused one changes nothing.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# Prints what a reload must not disturb: the programs, the carrier, and the router's identity.
fingerprint() {
	attachments r1
	on r1 cat /sys/class/net/{lan,uplink}/carrier_changes
	show r2 neighbors '[.neighbors[] | select(.interface == "lan") | .generation_id]'
	show r1 lans '[.lans[] | select(.interface == "lan") | .role_changes]'
}

@test "a reload of timers and groups detaches nothing and loses nothing" {
	export ATTACH=xdp
	start_pair
	local before
	before=$(fingerprint)
	configure r1 'priority: 50' 'hello-interval: 2s' 'bfd: {interval: 150ms, multiplier: 4}' \
		'static-groups: [{group: 232.9.9.9, source: 192.0.2.100}]' '/log-format: json'
	pimlatch r1 reload
	wait_show r2 neighbors '[.neighbors[] | select(.holdtime == 7)] | length == 2'
	wait_show r2 bfd '[.bfd[] | select(.detection_time_us == 600000 and .flaps == 0)] | length >= 2'
	wait_show r1 groups 'any(.groups[]; .group == "232.9.9.9" and .static)'
	wait_log r1 '^\{"time":.*"level":"info","message":"reloaded '
	untouched 'reload of timers, priority and groups' r1

	configure r1
	signal r1 HUP
	wait_show r1 groups 'all(.groups[]; .group != "232.9.9.9")'
	wait_log r1 'reload: lans.lan.priority: 100, was 50'
	untouched 'SIGHUP' r1
	[[ $(fingerprint) == "$before" ]]
}

# is_let_go INTERFACE PROGRAMS
is_let_go() {
	[[ $(programs r1) == "$2" && $(on r1 ip link show dev "$1") != *ALLMULTI* ]]
}

@test "a reload adds and removes LANs, uplinks and families" {
	start_pair
	switch extra
	plug r1 extra 1
	local before attached
	before=$(fingerprint) attached=$(programs r1)
	sed -i 's/^lans:/&\n  extra: {startup-wait: 1s}/' "$(config_of r1)"
	pimlatch r1 reload
	LAN=extra wait_dr r1

	configure r1 'priority: 200'
	sed -i 's/^uplinks:/&\n  extra: {families: [ipv6]}/' "$(config_of r1)"
	pimlatch r1 reload
	expect_show r1 lans 'all(.lans[]; .interface == "lan")'
	expect_show r1 uplinks '[.uplinks[] | select(.interface == "extra") | .family] == ["ipv6"]'

	configure r1 'priority: 200'
	pimlatch r1 reload
	wait_until is_let_go extra "$attached"
	untouched 'reload that adds or removes another interface' r1
	[[ $(fingerprint) == "$before" ]]

	LAN=extra configure r1
	pimlatch r1 reload
	hitless 'reload that removes the LAN from its DR' r2
}

# To hold RTNL itself would stall every other test, so the thread that takes it is held instead.
@test "the main loop never waits for the kernel's network lock, in a reload or at rest" {
	local attached size
	local locking='BPF_LINK_|_JOIN_GROUP|SIOCETHTOOL|RTM_SETLINK|^socket.AF_NETLINK'
	export ATTACH=xdp
	start_pair
	switch extra
	plug r1 extra 1
	attached=$(programs r1) size=$(grep FDSize "/proc/$(pid_of r1)/status")
	((${size##*[[:space:]]} >= 6 * 256))
	spawn tracer r1 strace -y -e trace=bpf,setsockopt,ioctl,sendto,socket -p "$(pid_of r1)"
	wait_log tracer attached
	hang r1 "$(thread_of r1 links)"
	sed -i 's/^lans:/&\n  extra: {startup-wait: 1s, attach: xdp}/' "$(config_of r1)"
	pimlatch r1 reload
	LAN=extra wait_lans r1 '.state == "unattached"'
	stop r1.hang
	LAN=extra wait_dr r1
	configure r1 'priority: 200'
	pimlatch r1 reload
	wait_until is_let_go extra "$attached"
	stop tracer
	grep -q BPF_PROG_TEST_RUN "$(log_of tracer)"
	not grep -E "$locking|BY_FD.*bpf.link" "$(log_of tracer)"
	expect_show r2 bfd 'all(.bfd[]; .flaps == 0)'
	untouched 'a reload while a driver holds RTNL' r1
}

# refused TEXT: the reload fails, says TEXT, and leaves the config as it was.
refused() {
	local before
	before=$(pimlatch r1 show config)
	run pimlatch r1 reload
	[[ $status == 1 && $output == *"$1"* ]] || fail "$status: $output"
	[[ $(pimlatch r1 show config) == "$before" ]]
}

@test "a bad file is refused with its line, and the running config stays" {
	start_alone
	printf 'lans:\n  lan:\n    priority: 7\n    hello-interval: soon\n' >"$(config_of r1)"
	refused 'r1.yaml:4:'
	signal r1 HUP
	wait_counted r1 reload_refused 2
	rm "$(config_of r1)"
	refused 'No such file'
	configure r1 '/data-plane: gate'
	refused 'data-plane needs a restart'
	configure r1 '/limits: {flows: 1000000}'
	refused 'flows needs a restart'
	untouched 'reload of a bad file' r1
}

@test "a reload that waits for its file blocks nothing, and later ones read the file anew" {
	local config
	start_pair
	config=$(config_of r1)
	rm "$config" && mkfifo "$config"
	# shellcheck disable=SC2016
	spawn writer r1 bash -c 'exec 3<>"$0"; echo open; exec sleep infinity' "$config"
	wait_log writer open
	spawn first r1 "$PIMLATCH" reload --instance "$(instance_of r1)"
	wait_until grep -q pipe "/proc/$(pid_of r1)"/task/*/wchan
	rm "$config" && configure r1 'priority: 7'
	signal r1 HUP
	signal r1 HUP
	expect_show r1 status '.status.ready'
	stop writer
	wait_exit first
	wait_show r1 config '.config.lans.lan.priority == 7'
	[[ $(counter r1 reload_refused) == 1 && $(grep -c reloaded "$(log_of r1)") == 1 ]]
	untouched 'a reload waits for its file' r1
}

@test "a reload lists its own changes, though another ends while it waits for an interface" {
	start_alone
	switch extra
	plug r1 extra 1
	hang r1 "$(thread_of r1 links)"
	sed -i 's/^lans:/&\n  extra:/' "$(config_of r1)"
	spawn first r1 "$PIMLATCH" reload --instance "$(instance_of r1)"
	wait_log r1 reloaded
	spawn second r1 "$PIMLATCH" reload --instance "$(instance_of r1)"
	wait_log second 'no setting has changed'
	stop r1.hang
	wait_exit first
	grep -x 'lans.extra: added' "$(log_of first)"
}

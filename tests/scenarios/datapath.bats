#!/usr/bin/env bats
# What is attached and pinned: adoption by another release, repair, and other people's programs.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

serve() {
	send
	receive
	wait_role r1 dr
	wait_flowing
}

lan_slots() {
	on r1 bpftool -j map dump pinned "$(pins_of r1)/neighbors" |
		jq -c '[.[].formatted | select(.value.interface == "lan") | .key]'
}

# The holdtime bounds how long an upgrade may take, and a loaded machine is slow to start an agent.
serve_with_backup() {
	topology 2
	start_agent r1 'priority: 200' 'holdtime: 20s'
	start_agent r2 'holdtime: 20s'
	serve
	wait_backup r2 r1
}

upgrade() {
	pimlatch "$1" stop --upgrade
	wait_exit "$1"
	PIMLATCH=$2 start_agent "$1"
}

programs_on() {
	local pin
	on "$1" tc filter show dev "$2" ingress | grep pimlatch
	on "$1" ip -details link show "$2" | grep xdp
	for pin in $(on "$1" find /sys/fs/bpf -path '*/links/*'); do echo "$pin"; done
}

# Both let everything through, and the TC one ends the chain of filters.
foreign_programs() {
	cat >"$LAB_DIR/foreign.c" <<-'C'
		__attribute__((section("xdp"))) int foreign_xdp(void *frame) { return 2; }
		__attribute__((section("tc"))) int foreign_tc(void *frame) { return 0; }
	C
	clang-16 -target bpf -O2 -c "$LAB_DIR/foreign.c" -o "$LAB_DIR/foreign.o"
}

migrates_both_ways() {
	local next=$LAB_BUILD/next/pimlatch router binary
	[[ -x $next ]] || skip "run make next-release"
	serve_with_backup
	mark
	for binary in "$next" "$PIMLATCH"; do
		for router in r2 r1; do
			: >"$(log_of $router)"
			upgrade $router "$binary"
			wait_log $router 'migrated the pinned map neighbors'
			wait_log $router 'migrated the pinned map gates'
			wait_log $router 'migrated the pinned map flows'
			wait_backup r2 r1
		done
	done
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'
	cut_off r1
	wait_role r2 dr
	wait_flowing
}

@test "upgrade and rollback migrate a changed map layout with no loss: ipv4, tc" {
	ATTACH=tc migrates_both_ways
}

@test "upgrade and rollback migrate a changed map layout with no loss: ipv6, xdp" {
	use_family ipv6
	ATTACH=xdp migrates_both_ways
}

@test "a restart with other limits resizes the pinned maps with no loss" {
	serve_with_backup
	mark
	configure r1 'priority: 200' 'holdtime: 20s' '/limits: {lans: 400, flows: 1000}'
	upgrade r1 "$PIMLATCH"
	wait_log r1 'migrated the pinned map flows'
	wait_backup r2 r1
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'
}

# refused_start TEXT [WRAPPER...]: r1's agent fails with TEXT, and leaves every pin as it was.
refused_start() {
	local before
	before=$(on r1 find "$(pins_of r1)" -printf '%p %i\n')
	run on r1 timeout "$LAB_TIMEOUT" "${@:2}" "$PIMLATCH" run -c "$(config_of r1)" \
		--instance "$(instance_of r1)"
	[[ $status == 1 && $output == *"$1"* ]] || fail "$status: $output"
	[[ $(on r1 find "$(pins_of r1)" -printf '%p %i\n') == "$before" ]]
	wait_flowing
}

@test "pins of an unknown format go on forwarding until a start that replaces them succeeds" {
	topology 1
	start_agent r1
	serve
	mark
	stop r1 USR2
	on r1 bpftool map update pinned "$(pins_of r1)/format" key 0 0 0 0 \
		value 99 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0
	refused_start 'the limit on open files' prlimit --nofile=30
	# The programs call helpers that only GPL code may.
	LC_ALL=C sed 's/GPL\x00/BSD\x00/g' "$PIMLATCH" | install /dev/stdin "$LAB_DIR/pimlatch"
	PIMLATCH=$LAB_DIR/pimlatch refused_start 'GPL-restricted'
	configure r1 '/control-group: no-such-group'
	refused_start 'there is no group'
	configure r1
	spawn rival r1 socat "ABSTRACT-LISTEN:pimlatch/$(on r1 cat /sys/class/net/uplink/ifindex),fork" \
		/dev/null
	wait_until on r1 grep -q @pimlatch /proc/net/unix
	refused_start 'uplink is in use'
	stop rival
	expect_stream '.lost == 0 and .duplicates == 0'

	start_agent r1
	wait_log r1 'have format 99'
	wait_role r1 dr
	wait_flowing
	expect_stream '.duplicates == 0'
	stop r1 USR2
	start_agent r1
	wait_log r1 'adopted the programs'
}

pins_are() {
	[[ $(on r1 find "$(pins_of r1)" | sort) == "$1" ]]
}

@test "a rollback removes the maps and hooks that only the later release has" {
	local pins pin before
	topology 1
	start_agent r1
	serve
	mark
	stop r1 USR2
	pins=$(pins_of r1)
	before=$(on r1 find "$pins" | sort)
	for pin in novelty "links/$(on r1 cat /sys/class/net/lan/ifindex)-novelty"; do
		on r1 bpftool map create "$pins/$pin" type array key 4 value 4 entries 1 name novelty
	done
	start_agent r1
	wait_log r1 'removing .*/novelty'
	wait_until pins_are "$before"
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'
}

@test "bpftool shows the pinned maps with their field names" {
	serve_with_backup
	wait_show r2 neighbors 'any(.neighbors[]; .priority == 4294967294)'
	on r2 bpftool map dump pinned "$(pins_of r2)/gates" >"$LAB_DIR/gates.json"
	jq -e 'any(.[].value; .interface == "lan" and .is_backup == 1 and .closed_until > 0)' \
		"$LAB_DIR/gates.json"
	on r2 bpftool map dump pinned "$(pins_of r2)/neighbors" |
		jq -e 'any(.[].value.slots[0].hello.rank; .priority == 4294967294)'
	on r2 bpftool map dump pinned "$(pins_of r2)/flows" | grep '"group":'
}

@test "detached programs and removed pins are put back" {
	local pin pins
	topology 1
	ATTACH=xdp start_agent r1 'holdtime: 20s'
	serve
	pins=$(on r1 find "$(pins_of r1)/links" -type f | xargs)
	[[ -n $pins ]]
	for pin in $pins; do
		on r1 bpftool link detach pinned "$pin"
	done
	on r1 tc qdisc del dev uplink clsact || true # there is none where tcx is used
	wait_log r1 'repaired a program'
	wait_flowing
	wait_until on r1 sh -c 'ip link show uplink | grep -q xdp'

	on r1 rm -r "$(pins_of r1)"
	wait_counted r1 repaired_pin
	wait_until on r1 sh -c "ls $pins"
	mark
	upgrade r1 "$PIMLATCH"
	wait_log r1 'adopted the programs'
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'
}

@test "emptied maps are repaired, and the backup stays the backup" {
	local router map
	serve_with_backup
	for router in r2 r1; do
		for map in interfaces policies neighbors flows; do empty_map $router $map; done
		wait_log $router 'repaired a map'
		# An audit may have come between two of them, and the cache serves a flow till the next.
		wait_until kernel_has_flows $router 1
		wait_flowing
		wait_backup r2 r1
	done
	mark
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'
}

@test "a gate that was overwritten is repaired" {
	local key size byte
	topology 1
	start_agent r1
	serve
	size=$(on r1 bpftool -j map show pinned "$(pins_of r1)/gates" | jq .bytes_value)
	for byte in 255 0; do
		for key in $(lan_slots | jq '.[]'); do
			# shellcheck disable=SC2046
			on r1 bpftool map update pinned "$(pins_of r1)/gates" key "$key" 0 0 0 \
				value $(yes $byte | head -n "$size")
		done
		wait_until lan_gates_are_open
		wait_flowing
	done
	wait_log r1 'repaired a map'
	wait_role r1 dr
}

lan_gates_are_open() {
	on r1 bpftool -j map dump pinned "$(pins_of r1)/gates" | jq -e '[.[].formatted.value |
		select(.interface == "lan" and .closed_until == 0 and .mtu == 1500)] | length == 2'
}

@test "an undisturbed agent repairs nothing" {
	serve_with_backup
	cut_off r1
	wait_role r2 dr
	wait_flowing receiver 1500
	expect_show r2 counters '[.counters[] | select(.name | startswith("repaired")) | .value] == [0, 0, 0]'
}

@test "other people's XDP and TC programs stay, and ours work beside them" {
	topology 1
	foreign_programs
	on r1 ip link set uplink xdpgeneric object "$LAB_DIR/foreign.o" section xdp
	on r1 tc qdisc add dev uplink clsact
	on r1 tc filter add dev uplink ingress pref 1 bpf direct-action object "$LAB_DIR/foreign.o" \
		section tc
	ATTACH=xdp start_agent r1
	serve
	expect_show r1 uplinks 'all(.uplinks[]; .hook == "tc" and (.hook_reason | test("another")))'
	stop r1
	on r1 ip -details link show uplink | grep foreign_xdp
	on r1 tc filter show dev uplink ingress | grep foreign
}

@test "without a BPF file system it warns, outlives a crash, and cleanup removes it" {
	topology 1
	on r1 umount /sys/fs/bpf
	ATTACH=xdp start_agent r1
	wait_log r1 'no BPF file system'
	serve
	stop r1 KILL
	wait_flowing
	pimlatch r1 cleanup
	wait_silent
	[[ -z $(programs_on r1 uplink) ]]
}

@test "without pins, a restart keeps the filters that it needs, and removes the rest" {
	topology 1
	on r1 umount /sys/fs/bpf
	on r1 tc qdisc add dev lan ingress # which shows its filters as egress ones too
	start_agent r1
	stop r1 KILL
	configure r1 '/control-group: no-such-group'
	not on r1 "$PIMLATCH" run -c "$(config_of r1)" --instance "$(instance_of r1)"
	[[ -n $(programs_on r1 uplink) ]]
	echo 'lans: {lan: {}}' >"$(config_of r1)"
	start_agent r1
	[[ -z $(programs_on r1 uplink) && $(programs_on r1 lan) == *pimlatch_tc* ]]
}

@test "the gate is refused an ingress qdisc, where it would run in the wrong direction" {
	topology 1
	on r1 umount /sys/fs/bpf
	on r1 tc qdisc add dev lan ingress
	configure r1 '/data-plane: gate'
	run on r1 timeout "$LAB_TIMEOUT" "$PIMLATCH" run -c "$(config_of r1)" \
		--instance "$(instance_of r1)"
	[[ $status == 1 && $output == *"replace the interface's ingress qdisc with clsact"* ]]
	[[ -z $(programs_on r1 lan) ]]
}

@test "an instance is refused an interface that a dead one still holds" {
	topology 1
	start_agent r1
	serve
	stop r1 KILL
	run on r1 timeout "$LAB_TIMEOUT" "$PIMLATCH" run -c "$(config_of r1)" --instance second
	[[ $status == 1 && $output == *"pimlatch cleanup --instance $(instance_of r1)"* ]]
	wait_flowing
	pimlatch r1 cleanup
	[[ -z $(programs_on r1 uplink) ]]
	wait_silent
}

@test "an upgrade lets go of an interface that left the config" {
	topology 1
	start_agent r1
	serve
	pimlatch r1 stop --upgrade
	wait_exit r1
	echo 'lans: {lan: {startup-wait: 1s}}' >"$(config_of r1)"
	start_agent r1
	wait_silent
	[[ $(on r1 bpftool -j map dump pinned "$(pins_of r1)/interfaces" | jq length) == 1 ]]
}

@test "a start at the limits finds room for interfaces that were made again meanwhile" {
	topology 1
	start_agent r1 '/limits: {lans: 1, uplinks: 1}'
	pimlatch r1 stop --upgrade
	wait_exit r1
	on r1 ip link del dev lan
	plug r1 lan 1
	start_agent r1 '/limits: {lans: 1, uplinks: 1}'
	serve
}

@test "a new link does not get the slot that was freed last" {
	topology 1
	start_agent r1
	local before
	before=$(lan_slots)
	on r1 ip link del dev lan
	wait_lan r1 '.state == "absent"'
	plug r1 lan 1
	serve
	jq -e --argjson before "$before" 'length == 2 and . - $before == .' <<<"$(lan_slots)"
}

#!/usr/bin/env bats
# Hosts on which the programs cannot be pinned, or not loaded: the agent names the true cause.

bats_require_minimum_version 1.5.0
load ../lab/lab

setup() {
	lab_start
	topology 1
}

teardown() { lab_stop; }

# doctor_says CAUSE REMEDY
doctor_says() {
	holds "$(pimlatch r1 doctor --json "${@:3}")" "any(.doctor[]; .check == \"bpffs\" and
		(.text | test(\"$1.*not hitless\")) and (.remedy | contains(\"$2\")))"
}

# is_not_hitless CAUSE REMEDY: wherever an operator may look.
is_not_hitless() {
	doctor_says "$1" "$2" --lan lan
	start_agent r1 '/metrics: on'
	wait_log r1 "warning: .*$1.*not hitless.*$2"
	doctor_says "$1" "$2"
	expect_show r1 status ".status | .pinned == false and (.upgrades | test(\"not hitless.*$1\"))"
	on r1 curl -fsS --noproxy '*' 127.0.0.1:9737/metrics | grep -x 'pimlatch_pinned 0'
}

@test "a read-only BPF file system is named, and upgrades are said not to be hitless" {
	on r1 mount -o remount,bind,ro /sys/fs/bpf
	is_not_hitless 'Read-only file system' ReadWritePaths
}

@test "pins that can be adopted but not written are not said to be hitless" {
	start_agent r1
	expect_show r1 status '.status.upgrades == "hitless"'
	stop r1 USR2
	on r1 mount -o remount,bind,ro /sys/fs/bpf
	is_not_hitless 'Read-only file system' ReadWritePaths
	wait_log r1 adopted
}

@test "a folder of pins that is another user's is named" {
	on r1 install -d -o nobody -m 755 /sys/fs/bpf/pimlatch
	printf '#!/bin/sh\nexec setpriv --bounding-set -dac_override %s "$@"\n' "$PIMLATCH" |
		install /dev/stdin "$LAB_DIR/pimlatch"
	PIMLATCH=$LAB_DIR/pimlatch is_not_hitless 'Permission denied' 'own the folder'
}

@test "PIMLATCH_BPFFS moves the pins, and a wrong one is named" {
	export PIMLATCH_BPFFS=/run/bpf
	is_not_hitless 'no BPF file system at /run/bpf' 'mount -t bpf'
	stop r1
	on r1 mount --mkdir -t bpf bpf /run/bpf
	start_agent r1
	stop r1 KILL
	on r1 test -e "/run/bpf/pimlatch/$(instance_of r1)/gates"
	not on r1 test -e "$(pins_of r1)"
	pimlatch r1 cleanup
	[[ -z $(on r1 ls /run/bpf/pimlatch) ]]
}

@test "a load that the verifier refuses gives its words, and blames no kernel that is new enough" {
	# The programs call helpers that only GPL code may.
	LC_ALL=C sed 's/GPL\x00/BSD\x00/g' "$PIMLATCH" | install /dev/stdin "$LAB_DIR/pimlatch"
	run -1 on r1 timeout "$LAB_TIMEOUT" "$LAB_DIR/pimlatch" run --lan lan
	[[ $output == *'the verifier says of '*': cannot call GPL-restricted'*'this build'* ]] ||
		fail "$output"
	[[ ${#lines[@]} == 1 && $output != *'6.1 or later'* ]]
	run -1 on r1 setarch --uname-2.6 "$LAB_DIR/pimlatch" doctor --lan lan
	[[ $output == *'use Linux 6.1 or later'* ]] || fail "$output"
}

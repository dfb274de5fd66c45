#!/usr/bin/env bats
# The real image, under podman, with the capabilities and the seccomp profile that the docs give.

load ../lab/lab

setup() {
	lab_start
	host engine
	# Podman's state and mounts stay inside this node, and go with it.
	on engine mount -t tmpfs run /run
	on engine mount -t tmpfs locks /dev/shm
	on engine mount --mkdir -t tmpfs images /var/lib/containers
	cat >"$LAB_DIR/podman" <<-SCRIPT
		#!/bin/sh
		exec podman --storage-driver vfs --runtime runc --cgroup-manager cgroupfs \\
			--events-backend none "\$@"
	SCRIPT
	chmod +x "$LAB_DIR/podman"
}

teardown() {
	podman rm --all --force --time 0 >/dev/null
	lab_stop
}

podman() {
	on engine "$LAB_DIR/podman" "$@"
}

build_image() {
	on engine make -s -C "$LAB_ROOT" image ENGINE="$LAB_DIR/podman" IMAGE="pimlatch:$1" \
		BUILD="$2" IMAGE_CONTEXT="$LAB_DIR/image" -o "$2/pimlatch" >/dev/null
}

# run_container ROUTER TAG: in the router's namespace, as it would be in the host's.
run_container() {
	local pins=/run/pins-$1
	on engine sh -c "[ -d $pins ] || { mkdir $pins && mount -t bpf bpf $pins; }"
	spawn "$1" engine "$LAB_DIR/podman" run --rm --name "$1" --network "ns:$(netns_of "$1")" \
		--read-only --cap-drop ALL --cap-add BPF,PERFMON,NET_ADMIN,NET_RAW,SYS_NICE \
		--security-opt no-new-privileges \
		--security-opt "seccomp=$LAB_ROOT/deploy/container/seccomp.json" \
		--ulimit nofile=1024 --ulimit nproc=1024 \
		--volume "$(config_of "$1"):/etc/pimlatch.yaml:ro" --volume "$pins:/sys/fs/bpf" \
		--volume "$LAB_DIR/$1.state:/var/lib/pimlatch" "pimlatch:$2"
	wait_agent "$1"
}

pimlatch() {
	podman exec "$1" pimlatch "${@:2}"
}

# replace ROUTER SIGNAL
replace() {
	podman kill --signal "$2" "$1"
	wait_exit "$1"
	run_container "$1" next
	wait_until pimlatch "$1" health --ready
}

# bats test_tags=long
@test "two containers fail over, and an image is replaced with no loss" {
	[[ -x $LAB_BUILD/next/pimlatch ]] || skip "run make next-release"
	build_image current "$LAB_BUILD"
	build_image next "$LAB_BUILD/next"
	topology 2
	# Containers often get no real-time priority.
	configure r1 'priority: 200' 'holdtime: 20s' 'bfd: {interval: 300ms}'
	configure r2 'holdtime: 20s' 'bfd: {interval: 300ms}' "/monitor: {groups: $GROUP, name: Télé}"
	run_container r1 current
	wait_role r1 dr
	run_container r2 current
	send
	receive
	wait_flowing
	wait_backup r2 r1
	podman healthcheck run r1
	pimlatch r2 top TÉLÉ | grep ^Télé
	not podman exec r1 /bin/sh -c true
	not grep -E 'without pins|not implemented|error:' "$(log_of r1)"

	mark
	replace r1 USR2
	wait_backup r2 r1
	replace r2 TERM
	wait_backup r2 r1
	wait_flowing
	expect_stream '.lost == 0 and .duplicates == 0'

	cut_off r1
	wait_role r2 dr
	expect_gap 900
}

@test "the seccomp profile allows memfd_create, which libbpf calls from 1.4 on" {
	cc -D_GNU_SOURCE -include sys/mman.h -static -x c -o "$LAB_DIR/probe" - \
		<<<'int main(void) { return memfd_create("map", MFD_CLOEXEC) < 0; }'
	local profile=$LAB_ROOT/deploy/container/seccomp.json
	local run=(podman run --rm --network none --ulimit nofile=1024 --ulimit nproc=1024)
	"${run[@]}" --security-opt "seccomp=$profile" --rootfs "$LAB_DIR" /probe
	sed 's/"memfd_create",//' "$profile" >"$LAB_DIR/narrower"
	run "${run[@]}" --security-opt "seccomp=$LAB_DIR/narrower" --rootfs "$LAB_DIR" /probe
	((status == 1))
}

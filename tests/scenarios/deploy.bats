#!/usr/bin/env bats
# Installing: from a clone, from the Debian package, under systemd, Compose and Kubernetes.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

fails_over() {
	topology 2
	start_agent r1 'priority: 200'
	start_agent r2
	send
	receive
	wait_flowing
	wait_backup r2 r1
	mark
	cut_off r1
	wait_role r2 dr
	wait_flowing
	expect_stream '.lost > 0 and .duplicates == 0'
}

# Builds beside tests that measure loss, so it gives way to them.
make_in() {
	env -u MAKEFLAGS nice -n 19 make -s -C "$@"
}

@test "installed from a clone, it runs a failover, and uninstall leaves no file" {
	local root=$LAB_DIR/root
	git -C "$LAB_ROOT" rev-parse HEAD || skip "not a git checkout"
	git clone --quiet "file://$LAB_ROOT" "$LAB_DIR/clone"
	make_in "$LAB_DIR/clone" install DESTDIR="$root" PREFIX=/opt/pimlatch CFLAGS=-O1
	grep -x 'ExecStart=/opt/pimlatch/sbin/pimlatch run' "$root"/opt/pimlatch/lib/systemd/system/*
	man -M "$root/opt/pimlatch/share/man" -w pimlatch pimlatch.yaml
	rm -r "$LAB_DIR/clone/build"
	PIMLATCH=$root/opt/pimlatch/sbin/pimlatch fails_over
	make_in "$LAB_DIR/clone" uninstall DESTDIR="$root" PREFIX=/opt/pimlatch
	[[ -z $(find "$root" -type f) ]]
}

@test "lintian accepts the Debian package, and installed from it, it runs a failover" {
	local root=$LAB_DIR/root
	make_in "$LAB_ROOT" deb BUILD="$LAB_DIR/build" >"$LAB_DIR/deb.log" 2>&1
	nice -n 19 lintian --allow-root --fail-on error,warning "$LAB_DIR"/build/deb/pimlatch_*.changes
	dpkg-deb --extract "$LAB_DIR"/build/deb/pimlatch_*.deb "$root"
	rm -r "$LAB_DIR/build"
	"$root/usr/sbin/pimlatch" check -c "$root/usr/share/doc/pimlatch/examples/pimlatch.yaml"
	PIMLATCH=$root/usr/sbin/pimlatch fails_over
}

@test "systemd-analyze finds no fault in the unit, and rates it hardened" {
	local unit=$LAB_DIR/pimlatch.service
	sed "s|/usr/sbin/pimlatch|$PIMLATCH|" "$LAB_ROOT/deploy/systemd/pimlatch.service" >"$unit"
	run systemd-analyze verify --man=no "$unit"
	[[ $status == 0 && -z $output ]]
	systemd-analyze security --offline=true --threshold=40 "$unit"
}

@test "the DaemonSet fits the Kubernetes schema, and its config is valid" {
	local manifest=$LAB_ROOT/deploy/kubernetes/daemonset.yaml
	local check=$LAB_ROOT/tests/deploy/check-kubernetes
	"$check" <"$manifest"
	sed s/hostNetwork/hostNetworks/ "$manifest" | not "$check"
	sed -n '/pimlatch.yaml: |/,/^---/s/^    //p' "$manifest" >"$LAB_DIR/config"
	"$PIMLATCH" check -c "$LAB_DIR/config"
}

@test "Compose accepts its file, and every manifest names this version" {
	local version
	version=$("$PIMLATCH" --version) version=${version##* }
	env -C "$LAB_ROOT/deploy/container" docker-compose config | grep "pimlatch:$version$"
	grep "pimlatch:$version$" "$LAB_ROOT/deploy/kubernetes/daemonset.yaml"
	head -n 1 "$LAB_ROOT/deploy/debian/changelog" | grep -F "($version)"
}

@test "the binary is hardened" {
	readelf --wide --dynamic --program-headers --dyn-syms "$PIMLATCH" >"$LAB_DIR/elf"
	grep -q 'Flags: NOW PIE' "$LAB_DIR/elf"
	grep -q GNU_RELRO "$LAB_DIR/elf"
	grep -q __stack_chk_fail "$LAB_DIR/elf"
	grep -q __snprintf_chk "$LAB_DIR/elf"
}

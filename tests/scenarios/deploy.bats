#!/usr/bin/env bats
# Installing: from a checkout, from the Debian package, under systemd, Compose and Kubernetes.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

# check_out FOLDER: the files that git tracks, as they are now, and no others.
check_out() {
	git -C "$LAB_ROOT" rev-parse HEAD || skip "not a git checkout"
	mkdir "$1"
	git -C "$LAB_ROOT" ls-files -z | tar -C "$LAB_ROOT" --null -T - -c | tar -C "$1" -x
}

make_in() {
	env -u MAKEFLAGS make -s -C "$@"
}

# The package shows that a checkout builds, so this one takes the binary that is built already.
@test "installed from a checkout, it runs a failover, and uninstall leaves no file" {
	local root=$LAB_DIR/root checkout=$LAB_DIR/checkout
	check_out "$checkout"
	install -D "$PIMLATCH" "$checkout/build/pimlatch"
	make_in "$checkout" --assume-old=build/pimlatch install DESTDIR="$root" PREFIX=/opt/pimlatch
	grep -x 'ExecStart=/opt/pimlatch/sbin/pimlatch run' "$root"/opt/pimlatch/lib/systemd/system/*
	man -M "$root/opt/pimlatch/share/man" -w pimlatch pimlatch.yaml
	rm -r "$checkout/build"
	PIMLATCH=$root/opt/pimlatch/sbin/pimlatch fails_over
	make_in "$checkout" uninstall DESTDIR="$root" PREFIX=/opt/pimlatch
	[[ -z $(find "$root" -type f) ]]
}

# bats test_tags=long
@test "lintian accepts the Debian package, and installed from it, it runs a failover" {
	local root=$LAB_DIR/root
	check_out "$LAB_DIR/checkout"
	DEB_BUILD_OPTIONS=parallel=1 make_in "$LAB_DIR/checkout" deb BUILD="$LAB_DIR/build" \
		>"$LAB_DIR/deb.log" 2>&1
	lintian --allow-root --fail-on error,warning "$LAB_DIR"/build/deb/pimlatch_*.changes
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

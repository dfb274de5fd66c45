#!/usr/bin/env bats
# What each release offered, held against today's binary. See tests/upgrade/describe.

bats_require_minimum_version 1.5.0
load ../lab/lab

UPGRADE=$LAB_ROOT/tests/upgrade

# compare RELEASED LATER: before Linux 6.6 a TC program has no link to pin.
compare() {
	if sort --check=quiet --version-sort <<<"6.6"$'\n'"$(uname -r)"; then
		"$UPGRADE/compare" "$@"
	else
		"$UPGRADE/compare" <(grep -v '^pin links/IFINDEX-ingress' "$1") "$2"
	fi
}

@test "every released command, flag, exit code, key, field, counter, metric and pin is kept" {
	local release
	PIMLATCH=$PIMLATCH "$UPGRADE/describe" >"$BATS_TEST_TMPDIR/today"
	for release in "$UPGRADE"/releases/*; do compare "$release" "$BATS_TEST_TMPDIR/today"; done
}

@test "a binary in which released names are misspelt is found out" {
	local name names=(undrain --force new-flow-rate hook_reason hello_table_full lan_has_backup
		output_lists yield_until PIMLATCH_CAUSE) edits=()
	for name in "${names[@]}"; do edits+=(-e "s/$name/${name%?}X/g"); done
	LC_ALL=C sed "${edits[@]}" "$PIMLATCH" | install /dev/stdin "$BATS_TEST_TMPDIR/pimlatch"
	PIMLATCH=$BATS_TEST_TMPDIR/pimlatch "$UPGRADE/describe" >"$BATS_TEST_TMPDIR/misspelt"
	run -1 compare "$UPGRADE/releases/c96c9d9" "$BATS_TEST_TMPDIR/misspelt"
	for name in "${names[@]}"; do grep -e "^lost: .*$name" <<<"$output"; done
	grep -x 'changed: exit alone: undrain, from 3 to 2' <<<"$output"
}

# after_edit SED-SCRIPT: compares the first release with an edited copy of itself.
after_edit() {
	local release=$UPGRADE/releases/c96c9d9
	sed "$1" "$release" >"$BATS_TEST_TMPDIR/edited"
	not cmp --quiet "$release" "$BATS_TEST_TMPDIR/edited" || return 2
	compare "$release" "$BATS_TEST_TMPDIR/edited"
}

@test "an interface may gain names and widen fields, but may not change a type or narrow a field" {
	after_edit '$a flag drain --gently\toffered'
	after_edit '/value.mtu bits/s/32/64/'
	after_edit '/vlan/s/null/number/'
	run -1 after_edit '/value.mtu bits/s/32/8/'
	run -1 after_edit '/\.warm\t/s/boolean/string/'
	run -1 after_edit '/\.warm\t/{p;s/boolean/string/}'
	run -1 after_edit '/\.warm\t/s/boolean/null/'
	run -1 after_edit '/lan_role_changes_total\t/s/counter/gauge/'
}

#!/usr/bin/env bats
# Config files as a user meets them. tests/unit/config_test.c has the rules one by one.

bats_require_minimum_version 1.5.0
load ../lab/lab

# shellcheck disable=SC2154
refused() {
	run -1 --separate-stderr "$PIMLATCH" "${3:-check}" -c "$1" --instance "config-$$"
	[[ -z $output && $stderr == "$1:$2"* ]] || fail "got: $output$stderr"
}

@test "check reports every error in one run, by line, and each once" {
	cat >"$LAB_DIR/bad.yaml" <<-END
		lans:
		  eth1: &shared {priority: high, atach: tc}
		  eth2: *shared
		  eth3: {hello-interval: 5s, holdtime: 2s, static-groups: [232.1.1.1]}
		ssm-range: [232.0.0.0/8]
		monitor:
		  - {groups: [10.0.0.0/8, 232.1.0.0/33], as: rpt}
		  - {group: 232.1.1.1}
		  - {groups: 232.2.0.0/16, as: {offset: 2}}
		  - {groups: 232.2.0.0/16, name: ""}
	END
	run -1 "$PIMLATCH" check -c "$LAB_DIR/bad.yaml"
	[[ $(cut -d: -f2 <<<"$output" | xargs) == '2 2 4 4 7 7 7 8 9 10 10' ]]
	[[ $output == *'did you mean `rtp`'*'did you mean `groups`'*'no `width`'*'given twice'* ]]
}

@test "the example config is valid, also with all its examples turned on" {
	"$PIMLATCH" check -c "$LAB_ROOT/deploy/pimlatch.yaml"
	sed 's/^\( *\)## /\1/' "$LAB_ROOT/deploy/pimlatch.yaml" >"$BATS_TEST_TMPDIR/all.yaml"
	"$PIMLATCH" check -c "$BATS_TEST_TMPDIR/all.yaml" --json |
		jq -e '.config | .metrics.enabled and .lans.eth1["flow-watch"] == "2ms"'
}

@test "the man page's example is valid, also from a pipe and in UTF-16" {
	sed -n '/^\.EX/,/^\.EE/{/^\./d; s/\\-/-/g; p}' "$LAB_ROOT/docs/pimlatch.yaml.5" |
		iconv -t UTF-16 | "$PIMLATCH" check -c /dev/stdin --json |
		jq -e '.config.lans.eth1.priority == 200'
}

@test "check and run refuse a bad file with its name, line and cause" {
	local file=$BATS_TEST_TMPDIR/bad.yaml
	printf 'lans:\r\n  eth1:\r\n    priority: high\r\n' >"$file"
	refused "$file" '3: priority: `high` is not a whole number'
	refused "$file" '3: priority' run
}

@test "a file that is missing, endless, binary or a folder is refused" {
	refused "$BATS_TEST_TMPDIR/none" ' cannot read it: No such file'
	refused "$BATS_TEST_TMPDIR" ' cannot read it: Is a directory'
	refused /dev/zero '1: the file is larger than 8 MiB'
	head -c 4096 "$PIMLATCH" >"$BATS_TEST_TMPDIR/binary"
	refused "$BATS_TEST_TMPDIR/binary" '1: not UTF-8 text'
	mkfifo "$BATS_TEST_TMPDIR/fifo"
	refused "$BATS_TEST_TMPDIR/fifo" '1: no LAN'
}

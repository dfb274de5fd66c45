#!/usr/bin/env bats
# The manual says what the product does: its configs load, its commands run, its links lead somewhere.

load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

PAGES=("$LAB_ROOT"/README.md "$LAB_ROOT"/docs/*.md)

# blocks LANGUAGE: writes each fenced block of that language to a file, and prints the names.
blocks() {
	awk -v fence="\`\`\`$1" -v folder="$LAB_DIR" '
		$0 == "```" { file = "" }
		file { print > file }
		$0 == fence { name = FILENAME; sub(/.*\//, "", name); print file = folder "/" name ":" FNR }
	' "${PAGES[@]}"
}

@test "every config in the docs is valid" {
	local file files
	mapfile -t files < <(blocks yaml)
	((${#files[@]} > 1))
	for file in "${files[@]}"; do "$PIMLATCH" check -c "$file"; done
}

@test "every command in the docs that only looks at an agent succeeds" {
	local files commands command
	mapfile -t files < <(blocks sh)
	mapfile -t commands < <(grep -hE '^(pimlatch (show|explain|doctor|health)|bpftool) ' "${files[@]}" |
		grep -v -- --watch)
	((${#commands[@]} > 5))
	topology 1
	configure r1
	spawn r1 r1 "$PIMLATCH" run -c "$(config_of r1)"
	send
	receive
	wait_flowing
	for command in "${commands[@]}"; do
		PATH=${PIMLATCH%/*}:$PATH on r1 bash -c "$command" >"$LAB_DIR/command.log" || fail "$command"
	done
}

@test "every make target in the docs exists" {
	local target targets
	mapfile -t targets < <(grep -ohE '(^|`|sudo )make [a-z][a-z-]+' "${PAGES[@]}" | sed 's/.* //' | sort -u)
	((${#targets[@]} > 5))
	for target in "${targets[@]}"; do
		grep -rqE "^([a-z-]+ )*$target( [a-z-]+)*:" --include=Makefile --include='*.mk' \
			"$LAB_ROOT"/{Makefile,deploy,tests} || fail "no target $target"
	done
}

# anchors PAGE: those of its headings.
anchors() {
	sed -n 's/^#\+ //p' "$1" | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9\n-'
}

@test "every link in the docs leads to a file, and to a heading in it" {
	local page file anchor
	for page in "${PAGES[@]}"; do
		while IFS='#' read -r file anchor; do
			[[ $file != http* ]] || continue
			file=${page%/*}/${file:-${page##*/}}
			[[ -e $file ]] || fail "$page: $file"
			[[ -z $anchor ]] || anchors "$file" | grep -qx -- "$anchor" || fail "$page: $file#$anchor"
		done < <(grep -oE '\]\([^)]+' "$page" | cut -c3-)
	done
}

# first_block PAGE LANGUAGE
first_block() {
	sed -n "/^\`\`\`$2\$/,/^\`\`\`\$/{/^\`\`\`\$/q;/^\`/!p}" "$LAB_ROOT/$1"
}

# start_from PAGE ROUTER: with the page's first config, on the lab's interfaces.
start_from() {
	first_block "$1" yaml | sed 's/eth1/lan/; s/eth0/uplink/' >"$(config_of "$2")"
	start_agent "$2"
}

# Their timers are a router's, and too short for a busy machine to count each packet.
survives_maintenance() {
	topology 2
	start_from "$1" r1
	send
	receive
	wait_flowing
	start_from "$1" r2
	wait_backup r2 r1
	pimlatch r1 reload
	pimlatch r1 drain
	wait_role r2 dr
	pimlatch r1 undrain
	wait_backup r1 r2
	cut_off r2
	wait_role r1 dr
	wait_flowing
}

@test "the config for an IPTV edge serves a stream through a drain and a cut" {
	survives_maintenance docs/iptv.md
}

@test "the config for maintenance serves a stream through a drain and a cut" {
	survives_maintenance docs/maintenance.md
}

@test "the config from FRR is what import prints, and serves a stream through a drain and a cut" {
	diff <(first_block docs/frr.md frr | "$PIMLATCH" import -) <(first_block docs/frr.md yaml)
	survives_maintenance docs/frr.md
}

@test "the config for an observer names the DR" {
	topology 2
	start_agent r1
	start_from docs/troubleshooting.md r2
	wait_lan r2 ".state == \"observing\" and .dr == \"$(address r1)\""
}

@test "every test that the conformance table names exists" {
	local name names
	mapfile -t names < <(awk -F' \\| ' '/^\| / && NF > 2 { print $3 }' "$LAB_ROOT/docs/conformance.md" |
		grep -o '`[^`]*`' | tr -d '`' | sort -u)
	((${#names[@]} > 100))
	cat "$LAB_ROOT"/tests/{unit,bpf}/*_test.c "$LAB_ROOT"/tests/scenarios/*.bats >"$LAB_DIR/tests"
	for name in "${names[@]}"; do
		grep -qF -e "$name(void **" -e "TEST($name)" -e "@test \"$name" "$LAB_DIR/tests" ||
			fail "no test $name"
	done
}

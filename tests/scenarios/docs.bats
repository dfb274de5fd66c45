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

@test "every link in the docs leads to a file" {
	local page target
	for page in "${PAGES[@]}"; do
		while read -r target; do
			[[ $target == http* || -e ${page%/*}/$target ]] || fail "$page: $target"
		done < <(grep -oE '\]\([^)#]+' "$page" | cut -c3-)
	done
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

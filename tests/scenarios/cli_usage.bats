#!/usr/bin/env bats
# The command line, its completion and its manual. No agent runs here.

bats_require_minimum_version 1.5.0
load ../lab/lab

# refused STATUS MESSAGE ARGUMENT...: one line on standard error, and nothing on standard output.
refused() {
	run "-$1" --separate-stderr "$PIMLATCH" "${@:3}"
	# shellcheck disable=SC2154
	[[ -z $output && $stderr == *"$2"* && $stderr != *$'\n'* ]] || fail "got: $output$stderr"
}

completes() {
	COMP_WORDS=("$PIMLATCH" "${@:2}") COMP_CWORD=$(($# - 1))
	_pimlatch
	[[ ${COMPREPLY[*]} == "$1" ]] || fail "got: ${COMPREPLY[*]}"
}

@test "a mistyped command, topic or option suggests the right one" {
	refused 2 'did you mean `drain`?' drian
	refused 2 'did you mean `neighbors`?' show neighbours
	refused 2 'did you mean `--json`?' show --jsno
	refused 2 'expected one of: run, check' xyzzy
	refused 2 'unknown command `\x1b[2J\x0a`' $'\e[2J\n'
}

@test "wrong usage is status 2, and says what is expected" {
	refused 2 'no command'
	refused 2 'undrain does not take --json' undrain --json
	refused 2 'needs a value' check -c
	refused 2 'needs a value' run --lan --uplink eth0
	refused 2 'takes no value' show --json=yes
	refused 2 'unexpected `b`' drain a b
	refused 2 'either a config file' run -c file --lan eth1
	refused 2 'too few arguments' explain 232.1.1.1
	refused 2 'comes after SOURCE' explain 232.1.1.1 192.0.2.1
	refused 2 'different families' explain 192.0.2.1 ff3e::1
	for name in '' ../up a.b "$(printf %065d 0)"; do
		refused 2 'letters, digits' show --instance="$name"
	done
}

@test "with no agent the status is 3, wherever --instance stands" {
	local name=absent-$$
	refused 3 "instance \`$name\`" --instance $name show
	refused 3 "instance \`$name\`" drain --instance=$name
	refused 3 "instance \`$name\`" health --instance $name --ready
	refused 3 "instance \`$name\`" show --watch --json --instance $name
}

@test "help and version succeed, and output that cannot be written fails" {
	[[ $("$PIMLATCH" --version) =~ ^pimlatch\ [0-9]+\.[0-9]+\.[0-9]+$ ]]
	[[ $("$PIMLATCH" drain --help) == *--force* && $("$PIMLATCH" help stop) != *--force* ]]
	not "$PIMLATCH" --help >/dev/full
}

@test "bash completes commands, topics, options and files" {
	# shellcheck source=deploy/completion/pimlatch.bash
	source "$LAB_ROOT/deploy/completion/pimlatch.bash"
	completes 'doctor decode drain' d
	completes 'counters config' --instance x show co
	completes '--json --force --instance --help --version' drain --
	completes lo run --lan lo
	completes "$LAB_ROOT/deploy/pimlatch.yaml" check -c "$LAB_ROOT/deploy/pimlatch.y"
	completes '' reload ''
	completes "$("$PIMLATCH" show xyzzy 2>&1 | sed 's/.*one of: //; s/,//g')" show ''
}

@test "the man pages are well formed, and name every command, option and topic" {
	local page word
	for page in "$LAB_ROOT"/docs/pimlatch.{8,yaml.5}; do
		[[ -z $(MANWIDTH=80 man --warnings -l "$page" 2>&1 >/dev/null) ]]
	done
	page=$(sed 's/\\-/-/g; s/\\f.//g; s/^\.B //' "$LAB_ROOT/docs/pimlatch.8")
	for word in $("$PIMLATCH" --help | sed -n 's/^  \([a-z]\+\)  .*/\1/p'); do
		grep -A1 -x .TP <<<"$page" | grep -q "^$word\b" || fail "no command $word"
	done
	for word in $("$PIMLATCH" --help | grep -o -- '--[a-z]*'); do
		sed -n '/^.SH OPTIONS/,/^.SH/p' <<<"$page" | grep -q -- "$word" || fail "no $word"
	done
	for word in $("$PIMLATCH" show xyzzy 2>&1 | sed 's/.*one of: //; s/,//g'); do
		grep -qx ".SS $word" <<<"$page" || fail "no topic $word"
	done
}

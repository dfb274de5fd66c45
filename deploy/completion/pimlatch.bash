# shellcheck shell=bash
# Bash completion for pimlatch. Commands and options come from its help, so they are never stale.

# Sets the caller's `command` and `operands` from the words before the cursor.
_pimlatch_read_line() {
	local i
	for ((i = 1; i < COMP_CWORD; i++)); do
		case ${COMP_WORDS[i]} in
		-c | --config | --instance | --lan | --uplink | --sort)
			[[ ${COMP_WORDS[i + 1]} != = ]] || ((++i))
			((++i))
			;;
		-* | help) ;;
		*) if [[ $command ]]; then ((++operands)); else command=${COMP_WORDS[i]}; fi ;;
		esac
	done
}

# Offers the lines of its input that begin with the caller's `current`. They are never expanded.
_pimlatch_offer() {
	local word
	while IFS= read -r word; do
		[[ $word != "$current"* ]] || COMPREPLY+=("$word")
	done
}

_pimlatch_names() {
	local path
	for path; do
		[[ -e $path ]] && path=${path##*/} && printf '%q\n' "${path%.sock}"
	done
}

_pimlatch() {
	local program=${COMP_WORDS[0]} current=${COMP_WORDS[COMP_CWORD]}
	local previous=${COMP_WORDS[COMP_CWORD - 1]} command='' operands=0
	COMPREPLY=()
	if [[ $current == = ]]; then
		current=''
	elif [[ $previous == = ]]; then
		previous=${COMP_WORDS[COMP_CWORD - 2]}
	fi
	_pimlatch_read_line

	case $previous:$command:$operands:$current in
	--instance:*) _pimlatch_offer < <(_pimlatch_names /run/pimlatch/*.sock) ;;
	--sort:*) _pimlatch_offer < <(printf '%s\n' state name group rate lost viewers) ;;
	--lan:* | --uplink:*) _pimlatch_offer < <(_pimlatch_names /sys/class/net/*) ;;
	*:-*)
		_pimlatch_offer < <("$program" --help ${command:+"$command"} 2>/dev/null |
			sed -n 's/^  \(-., \|    \)\(--[a-z]*\) .*/\2/p')
		;;
	-c:* | --config:* | *:decode:0:* | *:import:0:*)
		compopt -o filenames 2>/dev/null || true
		_pimlatch_offer < <(compgen -f -- "$current")
		;;
	*::0:*) _pimlatch_offer < <("$program" --help | sed -n 's/^  \([a-z]\+\)  .*/\1/p') ;;
	*:show:0:*)
		_pimlatch_offer < <(printf '%s\n' lans uplinks neighbors bfd groups members flows \
			channels paths rps counters events status config)
		;;
	*:drain:0:* | *:undrain:0:* | *:reelect:0:*)
		_pimlatch_offer < <(_pimlatch_names /sys/class/net/*)
		;;
	esac
}

complete -F _pimlatch pimlatch

# shellcheck shell=bash
# Agents. Each is a process named after its router, so `signal r1 STOP` and `stop r1` work on it.

config_of() {
	echo "$LAB_DIR/$1.yaml"
}

instance_of() {
	echo "$LAB_NAME-$1"
}

# pins_of ROUTER: as in `on r1 bpftool map dump pinned "$(pins_of r1)/gates"`.
pins_of() {
	echo "/sys/fs/bpf/pimlatch/$LAB_NAME-$1"
}

# kernel_has_flows ROUTER LEAST
kernel_has_flows() {
	(($(on "$1" bpftool map dump pinned "$(pins_of "$1")/flows" | grep -c '"key"') >= $2))
}

# empty_map ROUTER MAP
empty_map() {
	local pin key
	pin=$(pins_of "$1")/$2
	while read -ra key; do
		on "$1" bpftool map delete pinned "$pin" key "${key[@]}" || return
	done < <(on "$1" bpftool -j map dump pinned "$pin" | jq -r '.[].key | join(" ")')
}

# configure ROUTER [SETTING...]: writes its config, for the interfaces $LAN and $UPLINK (by default
# `lan` and `uplink`) and the hook $ATTACH. A setting is a line of YAML, and replaces an earlier one
# for its key: 'priority: 200' is for the LAN, 'uplink/protocol: proxy' for the uplink, and
# '/log-level: debug' for the top level. For anything else, write to `config_of ROUTER`.
configure() {
	local setting lan='' uplink='' top=''
	local -A settings=()
	for setting in 'startup-wait: 1s' "attach: ${ATTACH:-auto}" "uplink/attach: ${ATTACH:-auto}" \
		"${@:2}"; do
		settings[${setting%%:*}]=$setting
	done
	for setting in "${settings[@]}"; do
		case $setting in
		/*) top+=${setting#/}$'\n' ;;
		uplink/*) uplink+="    ${setting#uplink/}"$'\n' ;;
		*) lan+="    $setting"$'\n' ;;
		esac
	done
	printf '%slans:\n  "%s":\n%suplinks:\n  "%s":\n%s' "$top" "${LAN:-lan}" "$lan" \
		"${UPLINK:-uplink}" "$uplink" >"$LAB_DIR/$1.yaml"
}

# launch_agent ROUTER [SETTING...]: with no settings, it keeps a config that exists.
launch_agent() {
	if (($# > 1)) || [[ ! -e $LAB_DIR/$1.yaml ]]; then configure "$@"; fi
	spawn "$1" "$1" "$PIMLATCH" run -c "$LAB_DIR/$1.yaml" --instance "$LAB_NAME-$1"
}

# start_agent ROUTER [SETTING...]: launches it, and waits until it answers.
start_agent() {
	launch_agent "$@" && wait_agent "$1"
}

wait_agent() {
	wait_ready "$1" show "$1" lans
}

# pimlatch ROUTER COMMAND...
pimlatch() {
	on "$1" "$PIMLATCH" "${@:2}" --instance "$LAB_NAME-$1"
}

# show ROUTER WHAT [FILTER]: its JSON, or what jq makes of it. Filters may use $family, $group,
# $source and `lan`, which is the entry of `show lans` for $LAN and FAMILY.
show() {
	local json
	json=$(pimlatch "$1" show "$2" --json) || return
	if (($# > 2)); then query -r "$3" <<<"$json"; else echo "$json"; fi
}

query() {
	jq -c "$1" --arg family "$FAMILY" --arg group "$GROUP" --arg source "$SOURCE" \
		--arg lan "${LAN:-lan}" \
		'def lan: .lans[] | select(.interface == $lan and .family == $family); '"$2"
}

# holds JSON CONDITION: says what it saw if the condition is false.
holds() {
	[[ -n $1 ]] && query -e "$2" <<<"$1" >/dev/null && return
	fail "expected $2"$'\n'"of $(tr -s ' \t\n' ' ' <<<"$1")"
}

# expect_show ROUTER WHAT CONDITION
expect_show() {
	holds "$(show "$1" "$2")" "$3"
}

# wait_show ROUTER WHAT CONDITION
wait_show() {
	wait_until expect_show "$@"
}

# lan_field ROUTER FIELD
lan_field() {
	show "$1" lans "lan | .$2"
}

# wait_lan ROUTER CONDITION: as in `wait_lan r2 ".dr == \"$(link_address r1)\""`.
wait_lan() {
	wait_show "$1" lans "lan | $2"
}

# wait_role ROUTER dr|bdr|other
wait_role() {
	wait_lan "$1" ".role == \"$2\""
}

# wait_backup ROUTER DR [FLOWS]: until it could take over from DR without a Join or a holdtime,
# and so many of its flows (all) arrive.
wait_backup() {
	local dr
	dr=$(link_address "$2")
	wait_lan "$1" ".role == \"bdr\" and .dr == \"$dr\" and .warm and .flows_wanted > 0 and
		.flows_arriving >= ${3:-.flows_wanted}" &&
		wait_show "$1" bfd "any(.bfd[]; .peer == \"$dr\" and .state == \"up\")"
}

# counter ROUTER NAME
counter() {
	show "$1" counters ".counters[] | select(.name == \"$2\") | .value"
}

# expect_counter ROUTER NAME COMPARISON
expect_counter() {
	holds "$(show "$1" counters ".counters[] | select(.name == \"$2\") | tojson")" ".value $3"
}

# wait_counted ROUTER NAME [LEAST]
wait_counted() {
	wait_show "$1" counters "any(.counters[]; .name == \"$2\" and .value >= ${3:-1})"
}

# wait_doctor ROUTER REGEX: until a finding matches, whatever the verdict.
wait_doctor() {
	wait_until doctor_prints "$@"
}

doctor_prints() {
	grep -- "$2" <<<"$(pimlatch "$1" doctor)"
}

# wait_log NAME REGEX
wait_log() {
	wait_until grep -Eq -- "$2" "$LAB_DIR/$1.log"
}

#!/usr/bin/env bats
# Upgrades from each release's real binary, and rollbacks to it, under a stream in each family.

load ../lab/pair
load ../lab/two_paths

teardown() { lab_stop; }

TODAY=$PIMLATCH
# It has no flow cache, egress filter, replay, merge or monitor.
FIRST_RELEASE=c96c9d9

# from_release COMMIT COMMAND...: runs it in a lab of its own, with PIMLATCH and RELEASE as that binary.
from_release() {
	RELEASE=$LAB_BUILD/releases/$1/pimlatch
	if [[ ! -x $RELEASE ]]; then
		git -C "$LAB_ROOT" cat-file -e "$1^{commit}" ||
			skip "git's history lacks the release $1: fetch all of it"
		skip "run make releases"
	fi
	BATS_TEST_COMPLETED=1 lab_stop
	lab_start
	PIMLATCH=$RELEASE
	"${@:2}"
}

from_each_release() {
	local file
	for file in "$LAB_ROOT"/tests/upgrade/releases/*; do from_release "${file##*/}" "$@"; done
}

# replace ROUTER BINARY: the new binary's command ends the old agent, as after an installation.
replace() {
	PIMLATCH=$2
	pimlatch "$1" stop --upgrade
	wait_exit "$1"
	: >"$(log_of "$1")"
	start_agent "$1"
	[[ /proc/$(pid_of "$1")/exe -ef $2 ]]
	wait_log "$1" adopted
	wait_show "$1" groups '[.groups[] | select(.interface == $lan and .source != null)] | length == 2'
	not grep -E 'error:|afresh|unknown (format|layout)|did not fit' "$(log_of "$1")"
}

# What a neighbour would take for a restart, if it changed.
generations() {
	show "$1" neighbors '[.neighbors[] | select(.interface == $lan) | .generation_id] | sort'
}

keeps_the_pair() {
	local step router binary before
	start_pair routed
	allow_slow_upgrade r1 r2
	before=$(generations r1; generations r2)
	# Each router is replaced in both directions, beside a peer of either version.
	for step in "r2 $TODAY" "r1 $TODAY" "r2 $RELEASE" "r1 $RELEASE" \
		"r1 $TODAY" "r2 $TODAY" "r1 $RELEASE" "r2 $RELEASE"; do
		read -r router binary <<<"$step"
		replace "$router" "$binary"
		wait_standing_by r2
		untouched "$router is replaced by $binary" r1
	done
	[[ $(generations r1; generations r2) == "$before" ]]
}

# bats test_tags=alone
@test "a DR and its backup upgrade from a release and roll back with no loss, at XDP" {
	ATTACH=xdp from_each_release keeps_the_pair
}

# bats test_tags=alone
@test "a DR and its backup upgrade from a release and roll back with no loss, at TC" {
	ATTACH=tc from_each_release keeps_the_pair
}

receive_on_second_lan() {
	receive "second.$FAMILY" && wait_flowing "second.$FAMILY" && mark "second.$FAMILY"
}

second_lan_is_whole() {
	wait_flowing "second.$FAMILY" && expect_stream "second.$FAMILY" '.lost == 0 and .duplicates == 0'
}

keeps_the_lone_router() {
	local binary
	topology 1 routed
	switch lan2
	host second
	plug r1 lan2 1
	plug second lan2 100
	route second default r1 lan2
	LAN='lan*' start_agent r1 'holdtime: 20s'
	both start_stream
	expect_settled r1
	both receive_on_second_lan
	# Every key, as that release writes it.
	pimlatch r1 show config >"$LAB_DIR/config"
	cp "$LAB_DIR/config" "$(config_of r1)"
	for binary in "$TODAY" "$RELEASE"; do
		replace r1 "$binary"
		wait_show r1 groups '[.groups[] | select(.source != null)] | length == 4'
		untouched "the lone router is replaced by $binary" r1
		both second_lan_is_whole
	done

	replace r1 "$TODAY"
	stop r1
	[[ $(programs r1) == 0 && $(on r1 ip link) != *ALLMULTI* ]]
}

@test "a lone router with two LANs and a release's whole config upgrades and rolls back with no loss" {
	from_each_release keeps_the_lone_router
}

# use_features on|off ROUTER: its config with replay, merge and monitor, or with none of their keys.
use_features() {
	local groups='groups: [232.0.0.0/8, "ff3e::/16"]'
	local settings=('holdtime: 20s' 'uplink/protocol: proxy' 'flow-watch: 120ms')
	[[ $1 == off ]] || settings+=('replay: {memory: 4MB}' "/merge: {$groups, skew: 120ms}"
		"/monitor: {$groups, as: {offset: 0, width: 8, byte-order: little}}")
	UPLINK=$BOTH_UPLINKS configure "$2" "${settings[@]}"
}

start_copies() {
	send "source.$FAMILY" --source "$SOURCE" --twin-interface blue && receive "$RECEIVER"
}

wait_features() {
	wait_lans "$1" '.replay == "on"' &&
		wait_show "$1" flows '[.flows[] | select(.merge == "protected" and .lost == 0)] | length == 2'
}

drops_the_features() {
	local router
	two_paths 2
	PIMLATCH=$TODAY
	use_features on r1
	use_features on r2
	start_agent r1
	both start_copies
	wait_dr r1
	launch_agent r2
	wait_features r1
	wait_features r2
	expect_settled r1 r2
	for router in r2 r1; do
		use_features off $router
		pimlatch $router reload
		replace $router "$RELEASE"
		wait_standing_by r2
		untouched "$router is rolled back" r1
		use_features on $router
		replace $router "$TODAY"
		wait_features $router
		wait_standing_by r2
		untouched "$router is upgraded again" r1
	done
	cut_off r1
	untouched 'the DR is cut off' r2
}

# bats test_tags=alone
@test "routers with replay, merge and monitor roll back and upgrade again with no loss" {
	from_release $FIRST_RELEASE drops_the_features
}

has_loop_filter() {
	[[ $(on r1 tc filter show dev lan egress) == *pimlatch_loop* ]]
}

# Past 32 interfaces a LAN gets filters, as each does before Linux 6.6.
leaves_the_loop_idle() {
	use_family ipv6
	topology 1
	export SOURCE
	SOURCE=$(address r1 lan)
	printf 'link add idle%s up type veth\n' {1..32} | on r1 ip -batch -
	PIMLATCH=$TODAY
	LAN='idle*' start_agent r1 'families: [ipv6]'
	LAN='[il]*' configure r1 'families: [ipv6]'
	pimlatch r1 reload
	wait_role r1 dr
	receive r1.viewer --interface lan
	send r1.source --interface lan
	wait_until has_loop_filter
	pimlatch r1 stop --upgrade
	wait_exit r1
	PIMLATCH=$RELEASE start_agent r1
	wait_until not on r1 test -e "$(pins_of r1)/flow_cache"
	wait_flowing r1.viewer 200
	mark r1.viewer
	wait_flowing r1.viewer 200
	expect_stream r1.viewer '.duplicates == 0'
	has_loop_filter
}

# bats test_tags=alone
@test "after a rollback, the egress filter that a release does not know loops nothing back" {
	from_release $FIRST_RELEASE leaves_the_loop_idle
}

# reboot_into ROUTER BINARY: only the state file is left.
reboot_into() {
	stop "$1"
	not on "$1" test -e "$(pins_of "$1")"
	PIMLATCH=$2 start_agent "$1"
}

keeps_the_state() {
	start_pair routed
	pimlatch r1 drain
	hitless 'drain of the release' r2
	reboot_into r1 "$TODAY"
	wait_lans r1 '.state == "drained"'
	pimlatch r1 undrain
	wait_standing_by r1
	untouched "a start from the release's state file" r2

	pimlatch r2 drain
	hitless 'drain of the release, with today as its backup' r1
	pimlatch r2 undrain
	wait_standing_by r2
	pimlatch r1 drain
	hitless 'drain of today, with the release as its backup' r2
	reboot_into r1 "$RELEASE"
	wait_lans r1 '.state == "drained"'
	untouched "a start of the release from today's state file" r2
}

@test "a release and today's agent hand over to each other, and read each other's state file" {
	from_each_release keeps_the_state
}

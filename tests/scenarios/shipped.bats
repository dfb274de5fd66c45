#!/usr/bin/env bats
# The package under systemd and the image under AppArmor, installed as the manual says, in a VM that
# systemd has booted. The router is that machine itself, and has no backup that could hide a gap.

# bats file_tags=vm,systemd,slow

load ../lab/pair

SHIPPED=$LAB_BUILD/shipped

setup() {
	[[ -n ${LAB_VM:-} && -d /run/systemd/system ]] || skip "needs tests/lab/vm --systemd"
	[[ -e $SHIPPED/next.deb && -e $SHIPPED/images.tar ]] || skip "run make shipped"
	lab_start
	BEGAN=$(date +%s)
	connect_the_machine
}

teardown() {
	[[ -d ${LAB_DIR:-} ]] || return 0
	[[ -n ${BATS_TEST_COMPLETED:-} ]] || agent_log
	lab_stop
}

agent_log() {
	journalctl --no-pager --output=cat --since="@$BEGAN" \
		SYSLOG_IDENTIFIER=pimlatch + UNIT=pimlatch.service
}

# The lab's topology, with the machine as r1.
connect_the_machine() {
	switch uplink
	switch lan
	host source receiver
	sysctl -qw net.ipv6.conf.default.{accept_dad=0,addr_gen_mode=1}
	sleep infinity &>/dev/null 3>&- 4>&- &
	record_process "$LAB_DIR/nodes/r1" $!
	plug r1 lan 1
	plug r1 uplink 1
	plug receiver lan 100
	plug source uplink 100
	checksums source finished
	configure r1 'holdtime: 60s' 'bfd: {interval: 1s}' 'membership: {response-interval: 1s}'
	cp "$(config_of r1)" /etc/pimlatch.yaml
	progress connected
}

# The installed command, for the default instance.
pimlatch() {
	"${INSTALLED[@]}" "${@:2}"
}

start_slow_stream() {
	send "source.$FAMILY" --rate 50 && receive "$RECEIVER"
}

serve() {
	progress started
	both start_slow_stream
	at_receiver wait_flowing 10
	at_receiver mark
	expect_show r1 status '.status | .pinned and .upgrades == "hitless"'
	progress serving
}

# Sets `agent` and `flows`, which change when the process and the pinned map are replaced.
identify() {
	agent=$(pgrep --exact pimlatch)
	flows=$(stat --format %i /sys/fs/bpf/pimlatch/default/flows)
}

# loses_nothing restart|upgrade COMMAND...: the stand-in for a later release migrates the flows.
loses_nothing() {
	local agent flows old_agent old_flows
	identify
	old_agent=$agent old_flows=$flows
	"${@:2}"
	wait_show r1 groups '[.groups[] | select(.source != null)] | length == 2'
	at_receiver wait_flowing 50
	holds "[$(report receiver.ipv4), $(report receiver.ipv6)]" 'all(.lost == 0 and .duplicates == 0)'
	identify
	((agent != old_agent))
	if [[ $1 == upgrade ]]; then ((flows != old_flows)); else ((flows == old_flows)); fi
	progress "nothing lost in the $1"
}

has_left_nothing() {
	wait_silent receiver.ipv4
	[[ $(programs r1) == 0 && -z $(ls /sys/fs/bpf/pimlatch) && $(ip link) != *ALLMULTI* ]]
	agent_log >"$LAB_DIR/journal"
	(($(grep -c 'is running' "$LAB_DIR/journal") == 3))
	not grep -E 'error:|not hitless|not implemented|not permitted' "$LAB_DIR/journal"
}

# Else dpkg would read the list of every file of the host, and have its manuals indexed.
forget_other_packages() {
	mount -t tmpfs database /var/lib/dpkg
	mkdir /var/lib/dpkg/{info,triggers,updates}
	cp "$SHIPPED/status" /var/lib/dpkg
	echo 1 >/var/lib/dpkg/info/format
}

@test "under systemd, the package restarts and upgrades with no loss, and is removed whole" {
	INSTALLED=(/usr/sbin/pimlatch)
	forget_other_packages
	# On a busy host, emulation stops the agent for longer than the unit allows.
	mkdir -p /run/systemd/system/pimlatch.service.d
	printf '[Service]\nWatchdogSec=5min\nTimeoutSec=5min\n' \
		>/run/systemd/system/pimlatch.service.d/slow.conf
	dpkg --install "$SHIPPED/current.deb"
	serve
	systemctl reload pimlatch
	loses_nothing restart systemctl restart pimlatch
	loses_nothing upgrade dpkg --install "$SHIPPED/next.deb"
	dpkg --remove pimlatch
	has_left_nothing
}

# run_container TAG [SED-SCRIPT]: the manual's command.
run_container() {
	local command
	command=$(sed -n '/^sudo podman run/,/localhost\/pimlatch/p' "$LAB_ROOT/docs/deployment.md" |
		sed -e 's/^sudo //' -e "s/pimlatch:[0-9.]*\$/pimlatch:$1/" -e "${2:-}")
	env -C "$LAB_ROOT" sh -c "$command" 3>&- 4>&-
}

# podman takes seconds to start here, so commands enter the container without it.
enter_container() {
	local pid
	wait_until pgrep --exact pimlatch
	pid=$(pgrep --exact pimlatch)
	INSTALLED=(nsenter --target "$pid" --mount /usr/sbin/pimlatch)
	grep '^containers-default.*(enforce)' "/proc/$pid/attr/current"
}

# replace_container COMMAND...
replace_container() {
	podman kill --signal USR2 pimlatch
	podman wait pimlatch
	"$@" 3>&- 4>&-
	enter_container
}

@test "under AppArmor, the container restarts and upgrades with no loss, and is removed whole" {
	# A health check every 10 s would take all of an emulated CPU.
	export DISABLE_HC_SYSTEMD=true
	printf '[containers]\nlog_driver = "journald"\n' >/etc/containers/containers.conf
	printf '[storage]\ndriver = "vfs"\ngraphroot = "%s"\nrunroot = "%s"\n' \
		/var/lib/containers/storage /run/containers/storage >/etc/containers/storage.conf
	mkdir -p /var/lib/pimlatch
	mount --mkdir -t tmpfs images /var/lib/containers
	tar -C /var/lib/containers -xf "$SHIPPED/images.tar"

	run run_container current 's/-d --name pimlatch/--rm/; s|:/bpf -e [^ ]* \(.*\)|:/sys/fs/bpf \1 doctor|'
	[[ $output == *'Permission denied'*'not hitless'*AppArmor*PIMLATCH_BPFFS=/bpf* ]] || fail "$output"
	progress 'doctor names AppArmor, for pins under /sys/fs'

	run_container current
	enter_container
	serve
	loses_nothing restart replace_container podman start pimlatch
	loses_nothing upgrade replace_container run_container next 's/ -d / -d --replace /'
	podman stop pimlatch
	has_left_nothing
}

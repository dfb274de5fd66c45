# shellcheck shell=bash
# Debian's FRR on a router of the lab. Its pimd needs multicast routing in the kernel: see vm.

# start_frr ROUTER DAEMON <CONFIG: the process is named ROUTER.DAEMON. Start zebra first.
start_frr() {
	# FRR's own user must reach its files, and it leaves crash logs in /var/tmp.
	on "$1" sh -ec "
		if [ ! -d /run/frr ]; then
			install -d -o frr -g frr /run/frr
			mount -n -t tmpfs tmp /var/tmp
		fi
		cat >/run/frr/$2.conf
		chmod a+r /run/frr/$2.conf" &&
		spawn "$1.$2" "$1" "/usr/lib/frr/$2" --config_file "/run/frr/$2.conf" --vty_port 0 \
			--log stdout --log-level info &&
		wait_ready "$1.$2" frr "$1" "$2" 'show version'
}

# frr ROUTER DAEMON COMMAND...: speaks to one daemon as vtysh would, which takes seconds to start
# under emulation. Commands end with a zero byte, and replies with three and a status.
frr() {
	local reply
	reply=$(printf '%s\0' enable "${@:3}" |
		on "$1" socat -t 30 - "UNIX-CONNECT:/run/frr/$2.vty" | tr -d '\0-\10') &&
		[[ -n $reply || $3 == configure* ]] && echo "$reply"
}

# expect_frr ROUTER DAEMON COMMAND CONDITION: for a command that answers in JSON.
expect_frr() {
	holds "$(frr "${@:1:3}")" "$4"
}

#!/usr/bin/env bats
# The commands that talk to a running agent, its control socket, and the role-change command.

bats_require_minimum_version 1.5.0
load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

socket_of() {
	echo "/run/pimlatch/$(instance_of "$1").sock"
}

# count ROUTER TOPIC FILTER...
count() {
	pimlatch "$1" show "${@:2}" --json | jq ".$2 | length"
}

has_lines() {
	(($(grep -c -- "$2" "$1") >= $3))
}

@test "show prints aligned tables, filters them, and has no field that the manual lacks" {
	topology 2
	start_agent r1 'priority: 200' '/rps: 192.0.2.9' "/monitor: $GROUP"
	start_agent r2
	send
	receive
	wait_backup r2 r1
	wait_lan r2 '.advertised_priority == 4294967293'
	run -0 pimlatch r2 show lans family=ipv4
	[[ ${lines[1]} =~ ^lan\ +ipv4\ +bdr\ +ready\ +198.51.100.1\ +198.51.100.2\ +1\ +1\  ]]
	local heading=${lines[0]%%BACKUP*} row=${lines[1]%%198.51.100.2*}
	((${#lines[@]} == 2 && ${#heading} == ${#row}))
	[[ $(pimlatch r2 show flows) == *"$GROUP  $SOURCE  connected  uplink"*"lan(closed)" ]]
	[[ $(pimlatch r2 show neighbors 198.51.100.0/24) == *"dr    0xfffffffe"* ]]
	(($(count r1 flows "$GROUP" outputs=lan) == 1 && $(count r1 flows 'group!=232.*') == 0))
	run -2 pimlatch r1 show lans rol=dr
	[[ $output == *'did you mean `role`?' ]]
	(($(count r1 lans 'priority>199' 'priority<=200') == 2 && $(count r1 lans 'priority>200') == 0))
	(($(count r1 lans 'age_seconds<3600s') == 2 && $(count r1 lans 'age_seconds>=3600s') == 0))
	(($(count r1 events 'time>2000-01') > 0 && $(count r1 events 'time<2000-01-01T10') == 0))
	for filter in 'pakets>1' 'state>1' 'packets>many' 'packets<'; do
		run -2 pimlatch r1 show flows "$filter"
	done

	local topic field filters
	for topic in lans uplinks neighbors bfd groups members flows channels rps counters events status; do
		pimlatch r1 show $topic >/dev/null
		for field in $(show r1 $topic ".$topic | (.[0]? // .) | keys[] | strings" | grep . || echo none!); do
			sed -n "/^.SH TOPICS/,/^.SS/p; /^.SS $topic/,/^.S/p" "$LAB_ROOT/docs/pimlatch.8" |
				grep -qw -- "$field" || fail "the manual lacks $field of $topic"
		done
	done
	# An agent with no interface has no rows, and must know the same fields.
	router r3
	LAN='none*' UPLINK='nothing*' start_agent r3
	for topic in lans uplinks neighbors bfd groups members flows channels rps events; do
		mapfile -t filters < <(show r1 $topic ".${topic}[0] | keys[] + \"=1\"")
		pimlatch r3 show $topic "${filters[@]}"
		run -2 pimlatch r3 show $topic 'unknown>1'
	done
	pimlatch r1 show config >"$LAB_DIR/shown"
	diff <("$PIMLATCH" check -c "$LAB_DIR/shown" --json) <(show r1 config)
}

@test "drain refuses without a successor, waits for one's flows, and says who is DR" {
	topology 2
	start_agent r1 'priority: 200'
	wait_show r1 lans 'all(.lans[]; .role == "dr")'
	run -1 pimlatch r1 drain
	[[ $output == *'has no successor'* ]]
	expect_show r1 lans 'all(.lans[]; .drained | not)'
	run -1 pimlatch r1 drain lam
	[[ $output == *'did you mean `lan`?' ]]
	run -0 pimlatch r1 drain --force
	[[ $output == *'lan/ipv4: drained, but still DR'* ]]
	run -0 pimlatch r1 undrain
	[[ $output == *'lan/ipv6: eligible again'* ]]

	start_agent r2
	wait_show r1 lans 'all(.lans[]; .bdr != null)'
	run -0 pimlatch r1 drain 'l*'
	[[ $output == *'lan/ipv4: drained; 198.51.100.2 is DR'* ]]
	expect_show r1 lans 'all(.lans[]; .drained and .role != "dr")'
	run -1 pimlatch r1 reelect
	[[ $output == *'this router is drained'* ]]
	pimlatch r1 undrain
	pimlatch r1 reelect lan
	wait_role r1 dr
}

@test "drain takes a name that looks like a pattern, and answers in JSON" {
	topology 1
	on r1 ip link add 'la[n]' up type veth peer name far
	LAN='la*' start_agent r1
	wait_lan r1 '.role == "dr"'
	run -1 --separate-stderr pimlatch r1 drain lan --json
	jq -e '.drain | .ok == false and (.error | test("no successor")) and .lans == []' <<<"$output"
	pimlatch r1 drain 'la[n]' --force --json |
		jq -e '.drain | .ok and ([.lans[] | [.interface, .drained]] | unique == [["la[n]", true]])'
	expect_show r1 lans 'lan | .drained | not'
}

@test "drain overlooks a family with no successor, unless a host wants a flow in it" {
	use_family ipv6
	topology 2
	start_agent r1 'priority: 200'
	start_agent r2 'families: ipv4'
	receive
	wait_show r1 lans 'all(.lans[]; .role == "dr" and (.bdr != null or .flows_wanted == 1))'
	run -1 pimlatch r1 drain
	[[ $output == *'lan/ipv6 has no successor'* ]]
	stop receiver
	wait_lan r1 '.flows_wanted == 0'
	run -0 pimlatch r1 drain
	[[ $output == *'lan/ipv4: drained; 198.51.100.2 is DR'* ]]
}

@test "reload reports a bad line, stop waits for the end, and --watch outlasts a restart" {
	topology 1
	start_agent r1
	spawn watcher r1 "$PIMLATCH" show lans --watch --json --instance "$(instance_of r1)"
	wait_log watcher '"priority": 100'
	printf 'lans:\n  lan:\n    priorty: 7\n' >"$(config_of r1)"
	run -1 pimlatch r1 reload
	[[ $output == *'r1.yaml:3: unknown key'*'the running config stays'* ]]
	configure r1 'priority: 7'
	run -0 pimlatch r1 reload
	[[ ${#lines[@]} == 2 && ${lines[1]} == 'lans.lan.priority: 7, was 100' ]]
	wait_log watcher '"priority": 7,'
	[[ $(pimlatch r1 reload) == *'no setting has changed' ]]
	UPLINK=other configure r1 'priority: 7'
	pimlatch r1 reload --json | jq -e '.reload | .ok and
		[.changes[] | .key, .change] == ["uplinks.uplink", "removed", "uplinks.other", "added"]'
	configure r1 '/monitor: [{groups: 232.1.0.0/16, name: news}, 232.3.0.0/16]'
	pimlatch r1 reload
	configure r1 '/monitor: [{groups: 232.1.0.0/16, name: sport}, 232.2.0.0/16, 232.3.0.0/16]'
	run -0 pimlatch r1 reload
	[[ ${lines[*]:1} == 'monitor[0].name: "sport", was "news" monitor[1]: added' ]]
	configure r1 '/monitor: [232.2.0.0/16, {groups: 232.3.0.0/16, name: Télé}]'
	run -0 pimlatch r1 reload
	[[ ${lines[*]:1} == 'monitor[0]: removed monitor[1].name: changed' ]]
	configure r1 '/monitor: [232.2.0.0/16, {groups: 232.3.0.0/16, name: Ciné}]'
	run -0 pimlatch r1 reload
	[[ ${lines[*]:1} == 'monitor[1].name: "Ciné", was "Télé"' ]]
	pimlatch r1 stop --upgrade
	wait_exit r1
	start_agent r1 'priority: 8'
	wait_log watcher '"priority": 8,'
	pimlatch r1 stop
	run -3 pimlatch r1 health
	wait_exit r1
	((EXIT_STATUS == 0))
}

@test "the control socket is for root and the configured group alone" {
	topology 2
	start_agent r1 '/control-group: 4242'
	start_agent r2
	# The user may have no way to the build folder, and so gets the binary as a descriptor.
	as() {
		on "$1" setpriv --reuid 65534 --regid "$2" --clear-groups /proc/self/fd/9 health \
			--instance "$(instance_of "$1")" 9<"$PIMLATCH"
	}
	as r1 4242
	run -1 as r1 4243
	[[ $output == *'no permission'*control-group* ]]
	run -1 as r2 0
	pimlatch r2 stop
	wait_exit r2
	launch_agent r2 '/control-group: no-such-group'
	wait_exit r2
	((EXIT_STATUS == 1))
	grep -q 'there is no group' "$(log_of r2)"
}

@test "stalled, oversized and garbled clients block nothing, and a long listing is whole" {
	topology 1
	local groups number socket
	groups=$(awk -v source="$SOURCE" 'BEGIN { for (i = 0; i < 5000; i++)
		printf "{group: 232.1.%d.%d, source: %s}, ", i / 250, i % 250, source }')
	start_agent r1 "static-groups: [$groups]"
	wait_show r1 status '.status.flows == 5000'
	socket=$(socket_of r1)
	on r1 sh -c 'head -c 10000000 /dev/zero | socat -u - "UNIX:$0"' "$socket" && return 1
	[[ $(on r1 socat - "UNIX:$socket" <<<$'{"command": [\xff') == *'does not understand'* ]]
	[[ $(on r1 socat - "UNIX:$socket" <<<'{"command": "explain"}') == *error* ]]
	# More than are served at once. Each asks for all flows, and reads none.
	echo '{"command": "show", "operands": ["flows"]}' >"$LAB_DIR/request"
	spawn stalled r1 bash -c 'for _ in {1..70}; do
		socat -d -d -u "OPEN:$1,ignoreeof" "UNIX:$0" & done; wait' "$socket" "$LAB_DIR/request"
	wait_until has_lines "$(log_of stalled)" 'starting data transfer' 70
	pimlatch r1 health
	for number in $(count r1 flows) $(count r1 groups); do ((number == 5000)); done
	pimlatch r1 show flows | sed -n '2p; 11,12p; $p' | cut -d ' ' -f 1 | xargs |
		grep -x '232.1.0.0 232.1.0.9 232.1.0.10 232.1.19.249'
}

@test "the role-change command gets no shell, capability or descriptor, and cannot block" {
	topology 2
	cat >"$LAB_DIR/hook" <<-'END'
		#!/bin/bash
		held=$(grep -E '^Cap(Prm|Eff|Amb)' /proc/$$/status | grep -cv '0000000000000000')
		open=$(find /proc/$$/fd -lname 'socket:*' -o -lname 'anon_inode:*' -o -lname '/run/*')
		echo "$PIMLATCH_INTERFACE $PIMLATCH_ROLE $PIMLATCH_DR $held <$open> $2" >>"$1"
		[[ $PIMLATCH_ROLE != dr ]] || exec sleep 600
	END
	chmod +x "$LAB_DIR/hook"
	start_agent r1 'families: ipv4' \
		"/on-role-change: [$LAB_DIR/hook, $LAB_DIR/ran.log, '\$HOME; *']"
	wait_log ran '^lan dr 198.51.100.1 0 <> \$HOME; \*$'
	start_agent r2 'families: ipv4' '/on-role-change: /no/such/program'
	wait_log r2 'on-role-change: /no/such/program did not start: No such file'
	pimlatch r1 drain
	wait_role r2 dr
	wait_log r1 'on-role-change: .* took too long, and was killed'
	wait_log ran '^lan (other|bdr) 198.51.100.2 '
}

@test "run --lan and --uplink need no file, and so there is none to reload" {
	topology 1
	spawn r1 r1 "$PIMLATCH" --instance "$(instance_of r1)" run --lan=lan --lan 'x*' --uplink uplink
	wait_agent r1
	expect_show r1 config '.config | [.lans, .uplinks | keys] == [["lan", "x*"], ["uplink"]]'
	run -1 pimlatch r1 reload
	[[ $output == *'no file to reload'* ]]
	run -1 pimlatch r1 run --uplink uplink
	[[ $output == *'no LAN; name at least one interface with --lan' ]]
}
